package binder_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/report"
)

var (
	// opChase(code, depth, width), where code is its own, makes width such calls at once to the one
	// object that the probe keeps. It returns how many calls that made in all.
	opChase = define(func(ctx context.Context, c call) error {
		code, depth, width := c.req.ReadUint32(), read[int](c.req), read[int](c.req)
		var next *binder.Object
		c.mu.Lock()
		for next = range c.kept {
		}
		c.mu.Unlock()
		if depth == 0 {
			width = 0
		}
		counts, calls := make([]int, width), width
		err := together(width, func(i int) (err error) {
			counts[i], err = ask[int](ctx, next, code, code, depth-1, width)
			return err
		})
		for _, n := range counts {
			calls += n
		}
		write(c.reply, calls)
		return err
	})

	// opMaybeHold(hold, ...) is opHold or opNothing, so that no history tells which it will be.
	opMaybeHold = define(func(ctx context.Context, c call) error {
		if read[bool](c.req) {
			return operations[opHold-1](ctx, c)
		}
		return nil
	})
)

func TestWorkerLimit(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const limit, calls = 3, 8
		p := r.start("-workers", fmt.Sprint(limit))
		wait := async(t, func() error { return together(calls, func(int) error { return invoke(r.ctx, p.obj, opHold) }) })
		for range limit {
			p.expect("holding")
		}
		for queued := calls - limit; queued >= 0; queued-- {
			want := report.Workers{Limit: limit, Running: limit, Queued: queued}
			eventually(t, "workers", want, func() report.Workers { return r.state(p).Workers })
			must(t, p.obj.Ping(r.ctx)) // needs no worker
			if p.Post("go on"); queued > 0 {
				p.expect("holding")
			}
		}
		for range limit - 1 {
			p.Post("go on")
		}
		must(t, wait())
	})
}

func TestCallsBackIntoWaitingCallers(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		for _, processes := range []int{2, 4} {
			var ring []*remote
			for range processes {
				ring = append(ring, r.start("-workers", "1"))
			}
			for i, p := range ring {
				r.do(p.obj, opKeep, ring[(i+1)%processes].obj)
			}
			r.underTraffic(func() {
				wantEqual(t, "calls in a line", fetch[int](r, ring[0].obj, opChase, opChase, 100, 1), 100)
				wantEqual(t, "calls in a tree", fetch[int](r, ring[0].obj, opChase, opChase, 6, 2), 126)
			})
		}
	})
}

func TestCallBackRunsWhileOthersQueue(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "1")
		var unrelated func() error
		back := callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
			unrelated = async(t, func() error { return invoke(r.ctx, p.obj, opSay, "unrelated") })
			err := retry(patience, func() error {
				if r.state(p).Workers.Queued == 0 {
					return errors.New("a call of another chain did not queue")
				}
				return nil
			})
			return errors.Join(err, invoke(ctx, p.obj, opSay, "same chain"))
		})
		r.do(p.obj, opRelay, back, opNothing)
		p.expect("same chain")
		p.expect("unrelated")
		must(t, unrelated())
	})
}

func TestCallBackIntoAOnewayHandler(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "1")
		back := callback(func(ctx context.Context, _, _ *parcel.Parcel) error { return invoke(ctx, p.obj, opSay, "back") })
		r.send(p.obj, opRelay, back, opNothing)
		p.expect("back")
	})
}

func TestSlowHandlerHoldsUpNobody(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		p := r.start()
		for range 10 {
			for range 40 { // a stream of quick calls, in which the next is least expected to block
				r.do(p.obj, opMaybeHold, false)
			}
			wait := async(t, func() error { return invoke(r.ctx, p.obj, opMaybeHold, true) })
			p.expect("holding")
			r.do(p.obj, opMaybeHold, false)
			p.Post("go on")
			must(t, wait())
		}
	})
}

func TestEachCallerGetsItsOwnReply(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p, sizes := r.start(), []int{0, 1, 64, 1016, 1020, 1021, 5000, 70_000}
		r.underTraffic(func() {
			must(t, together(64, func(caller int) (err error) {
				for i := 0; i < scaled(80) && err == nil; i++ {
					err = echo(r.ctx, p.obj, pattern(sizes[(caller+i)%len(sizes)], caller<<16+i))
				}
				return err
			}))
		})
	})
}

// There are more callers than a lane's window or any ring holds, and all wait at once.
func TestCrowdOfCallers(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const callers = 1500
		p := r.start("-workers", "1")
		first := p.hold(r.ctx, p.obj)
		rest := async(t, func() error {
			return together(callers, func(i int) error { return echo(r.ctx, p.obj, pattern(900, i)) })
		})
		eventually(t, "queued calls", callers, func() int { return r.state(p).Workers.Queued })
		p.Post("go on")
		must(t, errors.Join(first(), rest()))
	})
}

// Calls come just before, as and after the other side falls asleep.
func TestNoWakeUpIsLost(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		p := r.start()
		for _, proc := range []*binder.Process{r.Process(), r.Connect(binder.WithSpin(0))} {
			o := r.warm(r.find(proc, p))
			for i := range scaled(1200) {
				dawdle(i * 7 % 120)
				r.do(o, opDawdle, i*11%120)
			}
		}
	})
}

// Each call wakes one of the goroutines that sleep on the rings, and then keeps it.
func TestBlockedHandlersLeaveSomeoneListening(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		p := r.start()
		for range 20 {
			var waits []func() error
			for range 4 {
				waits = append(waits, p.hold(r.ctx, p.obj))
			}
			for range waits {
				p.Post("go on")
			}
			for _, wait := range waits {
				must(t, wait())
			}
		}
	})
}
