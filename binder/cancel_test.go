package binder_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

// shortDeadline is for calls that cannot succeed however long they wait.
const shortDeadline = 20 * time.Millisecond

// dawdle spends a time that is too short to sleep for.
func dawdle(microseconds int) {
	for start := time.Now(); time.Since(start) < time.Duration(microseconds)*time.Microsecond; {
	}
}

var (
	// opDawdle(microseconds)
	opDawdle = define(func(_ context.Context, c call) error {
		dawdle(read[int](c.req))
		return nil
	})

	// opTimeLeft returns the seconds to its deadline, or -1.
	opTimeLeft = define(func(ctx context.Context, c call) error {
		if deadline, ok := ctx.Deadline(); ok {
			write(c.reply, int(time.Until(deadline).Seconds()))
		} else {
			write(c.reply, -1)
		}
		return nil
	})

	// opReplyLate(size, attach) posts "holding", waits for a message whatever becomes of its caller, posts
	// "replying" and returns size bytes; with attach, also an object and a pipe, of which it posts "closed".
	opReplyLate = define(func(_ context.Context, c call) error {
		c.Post("holding")
		_, err := c.Next(context.Background())
		c.Post("replying")
		if write(c.reply, pattern(read[int](c.req), 0)); err != nil || !read[bool](c.req) {
			return err
		}
		readEnd, writeEnd, err := os.Pipe()
		if err != nil {
			return err
		}
		write(c.reply, token(), writeEnd)
		go func() {
			defer readEnd.Close()
			_, _ = readEnd.Read(make([]byte, 1))
			c.Post("closed")
		}()
		return writeEnd.Close()
	})
)

func TestDeadlineReachesTheHandler(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, next := r.start(), r.start()
		left, err := ask[int](context.Background(), p.obj, opTimeLeft)
		must(t, err)
		wantEqual(t, "time left with no deadline", left, -1)

		distant, cancel := context.WithTimeout(context.Background(), time.Hour)
		defer cancel()
		left, err = ask[int](distant, p.obj, opRelay, next.obj, opTimeLeft)
		if must(t, err); left > 3600 || left < 3500 {
			t.Fatalf("two calls away, %d seconds are left of an hour", left)
		}

		// A call that expires before its handler starts never runs, so allow more until one does.
		for limit := shortDeadline; ; limit *= 4 {
			near, cancel := context.WithTimeout(r.ctx, limit)
			wantErr(t, invoke(near, p.obj, opHold), context.DeadlineExceeded)
			cancel()
			eventually(t, "running handlers", 0, func() int { return r.state(p).Workers.Running })
			if r.do(p.obj, opSay, "end"); p.Next() == "holding" {
				p.expect(context.DeadlineExceeded.Error())
				return
			}
		}
	})
}

func TestCancelReachesTheHandler(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, middle := r.start(), r.start()
		for _, call := range []func(context.Context) error{
			func(ctx context.Context) error { return invoke(ctx, p.obj, opHold) },
			func(ctx context.Context) error { return invoke(ctx, middle.obj, opRelay, p.obj, opHold) },
		} {
			ctx, cancel := context.WithCancel(r.ctx)
			wait := async(t, func() error { return call(ctx) })
			p.expect("holding")
			cancel()
			wantOnly(t, wait(), context.Canceled)
			p.expect(context.Canceled.Error())
			wantOnly(t, call(ctx), context.Canceled)
		}
	})
}

func TestCallersDeathReachesTheHandler(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, caller := r.start(), r.start()
		r.do(caller.obj, opKeep, p.obj)
		r.do(caller.obj, opCallBothWays, p.obj, 20)
		r.send(caller.obj, opRelay, p.obj, opHold)
		p.expect("holding")
		caller.Kill()
		p.expect(context.Canceled.Error())
	})
}

func TestHandlersContextEndsWithItsCall(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p, derived := r.start(), make(chan context.Context, 1)
		o := callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
			child, cancel := context.WithCancel(ctx)
			t.Cleanup(cancel)
			derived <- child
			return child.Err()
		})
		r.do(p.obj, opRelay, o, opNothing)
		receive(t, "a context derived from the handler's to end", (<-derived).Done())
		r.do(p.obj, opNothing)
	})
}

func TestCallCancelledInTheQueueNeverRuns(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "1")
		first := p.hold(r.ctx, p.obj)
		ctx, cancel := context.WithCancel(r.ctx)
		queued := async(t, func() error { return invoke(ctx, p.obj, opSay, "cancelled") })
		eventually(t, "queued calls", 1, func() int { return r.state(p).Workers.Queued })
		cancel()
		wantOnly(t, queued(), context.Canceled)
		r.barrier(p)
		p.Post("go on")
		must(t, first())
		r.do(p.obj, opSay, "next")
		p.expect("next")
	})
}

// barrier returns once p has read all that the test has told it through the broker.
func (r *rig) barrier(p *remote) {
	r.t.Helper()
	const pingCode = 0x5f504e47
	r.do(p.obj, pingCode, slices.Repeat([]any{p.obj}, 100)...) // with so many objects it cannot take a lane
}

func TestCancelReturnsAtOnce(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, file := r.start(), tempFile(t, "")
		before := r.settled()
		for _, stuck := range []*bindertest.Child{p.Child, r.Broker()} {
			p.Stop()
			stuck.Stop()
			// The first few fill the buffer for the rest.
			must(t, together(24, func(i int) error {
				ctx, cancel := context.WithTimeout(r.ctx, shortDeadline)
				defer cancel()
				argument := []any{"small", pattern(30_000, 0), pattern(1<<20, 0), file}[i%4]
				if err := invoke(ctx, p.obj, opNothing, argument); !errors.Is(err, context.DeadlineExceeded) {
					return fmt.Errorf("a call to a stopped process returned %w", err)
				}
				return nil
			}))
			stuck.Continue()
			p.Continue()
			must(t, echo(r.ctx, p.obj, pattern(30_000, 1)))
			eventually(t, "tables", before, r.tables)
		}
	}, smallBuffers(), bindertest.SeparateBroker())
}

func TestLateReplyIsFreed(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		abandon := func(size int, attach bool) {
			ctx, cancel := context.WithCancel(r.ctx)
			wait := async(t, func() error { return invoke(ctx, p.obj, opReplyLate, size, attach) })
			p.expect("holding")
			cancel()
			wantOnly(t, wait(), context.Canceled)
			p.Post("go on")
			p.expect("replying")
		}
		before := r.settled()
		for range 70 { // more than a lane's buffer has slots
			abandon(2000, false)
		}
		abandon(3<<20, false)
		abandon(100, true)
		p.expect("closed")
		eventually(t, "running handlers", 0, func() int { return r.state(p).Workers.Running })
		r.barrier(p)
		eventually(t, "tables", before, func() tables {
			r.do(localProbe(), opCollect)
			return r.tables()
		})
		if replies := r.Report().Stats.Replies; r.route == bindertest.Lanes {
			must(t, echo(r.ctx, p.obj, pattern(2000, 0)))
			wantEqual(t, "replies through the broker, for want of a slot", r.Report().Stats.Replies, replies)
		}
	})
}

// Cancellations race with replies, and with the other callers that wait on the same ring.
func TestCancelStorm(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		p := r.start()
		before := r.settled()
		r.underTraffic(func() {
			must(t, together(8, func(caller int) error {
				for i := range scaled(1000) {
					limit := patience
					if caller > 1 {
						limit = time.Duration(i*13%300) * time.Microsecond
					}
					ctx, cancel := context.WithTimeout(r.ctx, limit)
					err := echo(ctx, p.obj, pattern(i*97%3000, caller<<16+i))
					if cancel(); err != nil && (limit == patience || !errors.Is(err, context.DeadlineExceeded)) {
						return err
					}
				}
				return nil
			}))
		})
		eventually(t, "tables", before, r.tables)
	})
}

func TestOnewayCallOutlivesItsContext(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		ctx, cancel := context.WithCancel(r.ctx)
		must(t, p.obj.Send(ctx, opHold, nil))
		cancel()
		p.expect("holding")
		r.barrier(p)
		p.Post("go on")
		r.send(p.obj, opSay, "not cancelled")
		p.expect("not cancelled")
		wantOnly(t, p.obj.Send(ctx, binder.FirstCall, nil), context.Canceled)
	})
}
