package binder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
)

// opFlood(object, size, calls) calls it from many goroutines with large parcels, oneway and not.
var opFlood = define(func(ctx context.Context, c call) error {
	o, size, calls := read[*binder.Object](c.req), read[int](c.req), read[int](c.req)
	return flood(ctx, o, size, calls)
})

func flood(ctx context.Context, o *binder.Object, size, calls int) error {
	return together(8, func(caller int) (err error) {
		data := pattern(size, caller)
		for i := 0; i < calls && err == nil; i++ {
			err = errors.Join(o.Send(ctx, opNothing, request(o, data)), echo(ctx, o, data))
		}
		return err
	})
}

func TestLargeParcels(t *testing.T) {
	// Around what a lane's record holds and what a buffer holds; the length takes four bytes.
	sizes := []int{1019, 1020, 1021, 1_800_000, 2<<20 - 4, 2<<20 - 3, scaled(100_000_000)}
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		before := r.settled()
		for _, size := range sizes {
			must(t, echo(r.ctx, p.obj, pattern(size, size)))
		}
		for _, size := range sizes[:len(sizes)-1] {
			wantEqual(t, "a large reply to a small request is intact", bytes.Equal(fetch[[]byte](r, p.obj, opProduce, size), pattern(size, size)), true)
		}
		eventually(t, "tables", before, r.tables)
	})
}

// The parcel moves from one kind of memory to the next as it grows.
func TestParcelBuiltPiecemeal(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p, o := r.start(), localProbe()
		for _, pieces := range []int{10, 1000, 30_000} {
			req := p.obj.NewRequest()
			write(req, o, opEcho)
			req.WriteInt32(int32(4 * pieces))
			for i := range pieces {
				req.WriteInt32(int32(i))
			}
			reply, err := p.obj.Transact(r.ctx, opRelay, req)
			must(t, err)
			wantEqual(t, "length", reply.ReadInt32(), int32(4*pieces))
			for i := range pieces {
				wantEqual(t, "piece", reply.ReadInt32(), int32(i))
			}
			reply.Release()
		}
		r.do(p.obj, opNothing)
	}, smallBuffers())
}

func TestTooLargeSaysWhichAndHowMuch(t *testing.T) {
	const limit = 64 << 10
	eachRoute(t, func(t *testing.T, r *rig) {
		strict, lax := r.start("-limit", fmt.Sprint(limit)), r.start()
		fromStrictCaller := r.warm(r.find(r.Connect(binder.WithMaxParcelSize(limit)), lax))
		for _, o := range []*binder.Object{strict.obj, fromStrictCaller} {
			for _, size := range []int{limit + 4, 3 << 20} {
				wantTooLarge(t, invoke(r.ctx, o, opNothing, make([]byte, size-4)), binder.TooLargeError{Size: size, Limit: limit})
				wantTooLarge(t, invoke(r.ctx, o, opProduce, size-4), binder.TooLargeError{Reply: true, Size: size, Limit: limit})
			}
			must(t, echo(r.ctx, o, pattern(limit-4, 0)))
		}

		// The default limit, met without touching that much memory.
		req := lax.obj.NewRequest()
		req.ReserveBytes(256 << 20)
		wantTooLarge(t, lax.obj.Send(r.ctx, opNothing, req), binder.TooLargeError{Size: 256<<20 + 4, Limit: 256 << 20})
		r.settled()
	})
}

func TestAOnewayCallOverTheReceiversLimitIsLoggedThere(t *testing.T) {
	const limit = 1 << 10
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start("-limit", fmt.Sprint(limit), "-post-log")
		for _, size := range []int{limit + 4, 64 << 10, 3 << 20} {
			r.send(p.obj, opNothing, make([]byte, size-4))
			wantLogged(t, p, "a oneway call failed", probeInterface, fmt.Sprintf("%d bytes, limit %d", size, limit))
			r.send(p.obj, opSay, "next")
			p.expect("next")
		}
		r.settled()
	})
}

func wantTooLarge(t *testing.T, err error, want binder.TooLargeError) {
	t.Helper()
	wantOnly(t, err, binder.ErrTooLarge)
	got, ok := errors.AsType[*binder.TooLargeError](err)
	wantEqual(t, "is a TooLargeError", ok, true)
	wantEqual(t, "error", *got, want)
	wantErr(t, err, binder.ErrTooLarge, fmt.Sprint(want.Size), fmt.Sprint(want.Limit))
}

// fill sends numbered calls to an object that runs none, until no more fit. It returns how many did.
func (r *rig) fill(o *binder.Object, stream int) int {
	r.t.Helper()
	for n := 0; ; n++ {
		if err := o.TrySend(r.ctx, opSequence, request(o, stream, n, make([]byte, 4000))); err != nil {
			wantOnly(r.t, err, binder.ErrBufferFull)
			return n
		}
	}
}

func TestFullBufferMakesTheSenderWait(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.send(p.obj, opHold)
		p.expect("holding")
		p.Stop() // so that no new lane brings more room
		n := r.fill(p.obj, 0)
		send := func(ctx context.Context) error {
			return p.obj.Send(ctx, opSequence, request(p.obj, 0, n, make([]byte, 4000)))
		}
		waiting := func() int { return r.state(p).Buffer.Waiting }

		ctx, cancel := context.WithCancel(r.ctx)
		wait := async(t, func() error { return send(ctx) })
		eventually(t, "senders waiting", 1, waiting)
		cancel()
		wantOnly(t, wait(), context.Canceled)
		eventually(t, "senders waiting", 0, waiting)

		wait = async(t, func() error { return send(r.ctx) })
		eventually(t, "senders waiting", 1, waiting)
		p.Continue()
		p.Post("go on")
		must(t, wait())
		r.wantInOrder(p, n+1)
	}, smallBuffers())
}

func TestOneSenderCannotTakeAllTheRoom(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		other := r.warm(r.find(r.Connect(), p))
		r.send(p.obj, opHold)
		p.expect("holding")
		p.Stop()
		first := r.fill(p.obj, 0)
		if used := r.state(p).Buffer.Used; used > smallBuffer/2 {
			t.Fatalf("one sender holds %d bytes of %d", used, smallBuffer)
		}
		second := r.fill(other, 1)
		if second < 8 {
			t.Fatalf("after one sender's %d calls, only %d of another's fit", first, second)
		}
		p.Continue()
		must(t, echo(r.ctx, p.obj, pattern(20_000, 0))) // two-way calls have room of their own
		p.Post("go on")
		r.send(other, opSay, "drained")
		p.expect("drained")
		r.wantInOrder(p, first+second)
	}, smallBuffers())
}

func TestMutualFloodDoesNotDeadlock(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		a, b := r.start("-workers", "2"), r.start("-workers", "2")
		for size, calls := range map[int]int{30_000: 10, 100_000: 4} { // in the buffer, and too large for it
			must(t, together(4, func(i int) error {
				from, to := []*remote{a, b}[i%2], []*remote{b, a}[i%2]
				if i >= 2 {
					return flood(r.ctx, to.obj, size, calls)
				}
				return invoke(r.ctx, from.obj, opFlood, to.obj, size, calls)
			}))
		}
		r.settled()
	}, smallBuffers())
}

func TestUnreleasedRepliesBlockNothing(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const size = 20_000
		p := r.start()
		var replies []*parcel.Parcel
		for i := range 5 * smallBuffer / size {
			reply, err := p.obj.Transact(r.ctx, opEcho, request(p.obj, pattern(size, i)))
			must(t, err)
			replies = append(replies, reply)
		}
		r.do(p.obj, opRelay, localProbe(), opEcho, pattern(size, 0))
		for i, reply := range replies {
			wantEqual(t, "a kept reply is intact", bytes.Equal(reply.ViewBytes(), pattern(size, i)), true)
			reply.Release()
		}
		r.settled()
	}, smallBuffers())
}

func TestQuotaFailsOneCall(t *testing.T) {
	config := host.Config{}
	config.PerProcess.Nodes = 20
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		before := r.settled()
		var many []any
		for range 21 {
			many = append(many, token())
		}
		err := invoke(r.ctx, p.obj, opNothing, many...)
		wantOnly(t, err, binder.ErrQuota)
		got, _ := errors.AsType[*binder.QuotaError](err)
		wantEqual(t, "error", *got, binder.QuotaError{Quota: "nodes", Wanted: 21, Limit: 20})
		eventually(t, "tables", before, r.tables)
		r.do(p.obj, opNothing, many[1:]...)
		r.do(p.obj, opNothing)
	}, bindertest.WithConfig(config))
}
