package rpcbinder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

func TestOnewayFromACallbackOnTheOnlyConnection(t *testing.T) {
	d := newDesk()
	root := android2.pair(t, d.self, WithConnections(1), WithIncoming(0)).Root()
	is[int32](t, 1)(nest(t.Context(), root, object(func(ctx context.Context, _ uint32, _, reply *parcel.Parcel) error {
		reply.WriteInt64(0)
		return note(ctx, root, 5)
	}), 1))
	equal(t, fmt.Sprint(d.await(t.Context(), 1)), "[5]")
}

func TestOnewayOrder(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		const senders, calls = 4, 600
		var running atomic.Int32
		var next [senders]int32
		done := make(chan struct{}, senders)
		address := run(t, s.newServer(object(func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
			defer running.Add(-1)
			sender, n := req.ReadInt32(), req.ReadInt32()
			if running.Add(1) != 1 || n != next[sender] {
				t.Errorf("call %d of sender %d ran out of turn", n, sender)
			}
			if next[sender]++; next[sender] == calls {
				done <- struct{}{}
			}
			return nil
		})), s.network)
		roots := []*binder.Object{s.dial(t, address, WithConnections(2)).Root(), s.dial(t, address).Root()}
		var work sync.WaitGroup
		for sender := range int32(senders) {
			root := roots[sender%2]
			work.Go(func() {
				for n := range int32(calls) {
					req := root.NewRequest()
					req.WriteInt32(sender)
					req.WriteInt32(n)
					err := root.Send(t.Context(), 1, req)
					if n%16 == 0 { // which drives oneway calls from one connection to another
						err = errors.Join(err, root.Ping(t.Context()))
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		work.Wait()
		for range senders {
			receive(t, done)
		}
	})
}

func TestSlowOnewayHandlerHoldsBackOnlyItsSender(t *testing.T) {
	g := newGate()
	defer g.open()
	root, accepted := overUnix.pair(t, g.Object).Root(), 0
	for ; ; accepted++ {
		if err := root.TrySend(t.Context(), 1, nil); err != nil {
			wantError(t, err, binder.ErrBufferFull)
			break
		}
	}
	check(t, root.Ping(t.Context()))
	g.open()
	for range accepted {
		receive(t, g.entered)
	}
}

func TestOnewayNumberSurvivesARelease(t *testing.T) {
	each(t, androids, func(t *testing.T, s setting) {
		d := newDesk()
		root := s.pair(t, object(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
			binder.WriteObject(reply, d.self)
			return nil
		})).Root()
		for n := range int32(300) {
			o := binder.ReadObject(mustTransact(t, root, 1, nil))
			check(t, note(t.Context(), o, n))
			o.Release()
		}
		equal(t, slices.IsSorted(d.await(t.Context(), 300)), true)
	})
}
