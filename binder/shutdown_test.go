package binder_test

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// opShutdown(patient) starts a Shutdown, whose context has ended unless it is patient, and posts how
// it went.
var opShutdown = define(func(_ context.Context, c call) error {
	ctx, cancel := context.WithCancel(context.Background())
	if !read[bool](c.req) {
		cancel()
	}
	go func() {
		defer cancel()
		c.Post(fmt.Sprint("shut down: ", c.proc.Shutdown(ctx)))
	}()
	return nil
})

// awaitRefusal waits until o's process refuses calls.
func (r *rig) awaitRefusal(o *binder.Object) {
	r.t.Helper()
	var err error
	for err == nil {
		err = o.Ping(r.ctx)
	}
	wantOnly(r.t, err, binder.ErrDeadObject)
}

func TestShutdownFinishesIncomingCalls(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		entered, proceed := make(chan struct{}), make(chan struct{})
		back := callback(func(ctx context.Context, _, reply *parcel.Parcel) error {
			close(entered)
			<-proceed
			write(reply, pattern(3<<20, 0))
			// It is part of a call in flight, so it still runs, and may call out in turn.
			return invoke(ctx, p.obj, opRelay, localProbe(), opNothing)
		})
		held := p.hold(r.ctx, p.obj)
		nested := async(t, func() error { return invoke(r.ctx, p.obj, opRelay, back, opNothing) })
		receive(t, "the call back", entered)

		r.do(p.obj, opShutdown, true)
		r.awaitRefusal(p.obj)
		close(proceed)
		must(t, nested())
		p.Post("go on")
		must(t, held())
		p.expect("shut down: <nil>")
		receive(t, "its objects to die", p.obj.Dead())
	})
}

func TestShutdownFinishesOutgoingCalls(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		o := r.warm(r.find(proc, p))
		notified, _ := link(t, o)
		dead := o.Dead()
		held := p.hold(r.ctx, o)
		closed := async(t, func() error { return together(3, func(int) error { return proc.Shutdown(r.ctx) }) })
		receive(t, "Done", proc.Done())
		eventually(t, "new calls are refused", true, func() bool { return errors.Is(o.Ping(r.ctx), binder.ErrClosed) })
		p.Post("go on")
		must(t, errors.Join(held(), closed(), proc.Close()))

		wantEqual(t, "the channel is closed", fired(dead), true)
		wantOnly(t, o.Ping(r.ctx), binder.ErrClosed)
		wantOnly(t, proc.ContextManager().Ping(r.ctx), binder.ErrClosed)
		wantOnly(t, proc.Reconnect(r.ctx), binder.ErrClosed)
		_, err := proc.Report(r.ctx)
		wantOnly(t, err, binder.ErrClosed)
		wantEqual(t, "closing passed for a death", fired(notified), false)
	})
}

func TestImpatientShutdownCancels(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		outgoing := p.hold(r.ctx, r.warm(r.find(proc, p)))
		ctx, cancel := context.WithTimeout(r.ctx, shortDeadline)
		defer cancel()
		wantOnly(t, proc.Shutdown(ctx), context.DeadlineExceeded)
		wantOnly(t, outgoing(), binder.ErrClosed)
		p.expect(context.Canceled.Error())

		incoming := p.hold(r.ctx, p.obj)
		r.send(p.obj, opHold)
		p.expect("holding")
		_ = invoke(r.ctx, p.obj, opShutdown, false) // its own reply may be cut off
		wantOnly(t, incoming(), binder.ErrDeadObject)
		heard := map[string]int{}
		for range 3 {
			heard[p.Next()]++
		}
		wantEqual(t, "messages", fmt.Sprint(heard), "map[context canceled:2 shut down: context canceled:1]")
	})
}

// The calls wait in the rings and in the broker when their receiver begins to close.
func TestShutdownRunsAcceptedOnewayCalls(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const n = 3500
		p := r.start()
		p.Stop()
		for number := range n {
			r.send(p.obj, opSequence, 0, number)
		}
		r.send(p.obj, opTally)
		must(t, syscall.Kill(p.PID(), syscall.SIGTERM))
		p.Continue()
		must(t, p.Wait())
		p.expect(fmt.Sprint(n, nil))
	})
}

// Shutdown waits for each call that has a caller, and for no other, whether its reply comes or not.
func TestShutdownIsNotFooledByLateReplies(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const awaited, late, never = 0, 1, 2
		p, proc := r.start(), r.Connect()
		entered, gates := make(chan struct{}), []chan struct{}{make(chan struct{}), make(chan struct{}), make(chan struct{})}
		defer close(gates[never])
		deaf := callback(func(_ context.Context, req, _ *parcel.Parcel) error {
			entered <- struct{}{}
			<-gates[read[int](req)]
			return nil
		})
		r.do(p.obj, opKeep, r.serve(r.Connect(), deaf))
		o := r.warm(fetch[*binder.Object](r, r.find(proc, p), opKept)) // all its calls wait on one ring
		begin := func(ctx context.Context, gate int) (wait func() error) {
			defer receive(t, "the handler", entered)
			return async(t, func() error { return invoke(ctx, o, opNothing, gate) })
		}
		held := begin(r.ctx, awaited)
		for _, gate := range []int{late, late, late, never} {
			ctx, cancel := context.WithCancel(r.ctx)
			wait := begin(ctx, gate)
			cancel()
			wantOnly(t, wait(), context.Canceled)
		}

		closed := async(t, func() error { return proc.Shutdown(r.ctx) })
		receive(t, "Done", proc.Done())
		close(gates[late])
		r.echoMany(p.obj, 100) // a chance for Shutdown to end too soon
		close(gates[awaited])
		must(t, errors.Join(held(), closed()))
	})
}

func TestKeptContextDoesNotDefeatShutdown(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc, kept := r.start(), r.Connect(), make(chan context.Context, 1)
		keeper := r.serve(proc, callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
			kept <- ctx
			return nil
		}))
		r.send(keeper, opNothing)
		oneway := receive(t, "the call", kept)
		r.do(keeper, opNothing)
		twoWay := context.WithoutCancel(<-kept)
		o := r.warm(r.find(proc, p))
		must(t, errors.Join(o.Ping(oneway), o.Ping(twoWay)))

		held := p.hold(r.ctx, o)
		closed := async(t, func() error { return proc.Shutdown(r.ctx) })
		for _, ctx := range []context.Context{oneway, twoWay} {
			eventually(t, "its calls are refused", true, func() bool { return errors.Is(o.Ping(ctx), binder.ErrClosed) })
			wantOnly(t, o.Send(ctx, opNothing, nil), binder.ErrClosed)
		}
		p.Post("go on")
		must(t, errors.Join(held(), closed()))
	})
}

func TestCloseUnderTrafficLeavesNothing(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		p := r.start()
		before := r.settled()
		for round := range 5 {
			proc := r.Connect()
			o, mine, flowing := r.warm(r.find(proc, p)), localProbe(), make(chan struct{}, 8)
			callers := async(t, func() error {
				return together(cap(flowing), func(caller int) (err error) {
					for i := 0; err == nil; i++ {
						if i == round*5 {
							flowing <- struct{}{}
						}
						if err = echo(r.ctx, o, pattern(caller*500, i)); err == nil {
							err = invoke(r.ctx, o, opRelay, mine, opNothing)
						}
					}
					if errors.Is(err, binder.ErrClosed) {
						return nil
					}
					return err
				})
			})
			for range cap(flowing) {
				receive(t, "traffic", flowing)
			}
			must(t, errors.Join(proc.Close(), callers()))
		}
		eventually(t, "tables", before, func() tables {
			r.do(p.obj, opCollect)
			return r.tables()
		})
	})
}
