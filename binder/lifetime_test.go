package binder_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

var (
	// opPromote(weak) returns the object, or null if the reference has expired.
	opPromote = define(func(ctx context.Context, c call) error {
		o, err := read[binder.Weak](c.req).Promote(ctx)
		if write(c.reply, o); err == binder.ErrExpired { //nolint:errorlint // never wrapped
			return nil
		}
		return err
	})

	// opTake(object) releases it at once.
	opTake = define(func(_ context.Context, c call) error {
		read[*binder.Object](c.req).Release()
		return nil
	})
)

// holders returns how many processes the broker knows to hold the test's objects, summed.
func (r *rig) holders() (n int) {
	for _, node := range r.ownState().Nodes {
		n += node.Holders
	}
	return n
}

func TestOwnerHearsOfTheLastHolder(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		a, b := r.start(), r.start()
		o, unreferenced := watchedToken()
		for _, letGo := range []func(){func() { r.do(b.obj, opForget, o) }, b.Kill} {
			eventually(t, "holders at first", 0, r.holders)
			r.do(a.obj, opKeep, o)
			r.do(b.obj, opKeep, o)
			r.do(a.obj, opForget, o)
			eventually(t, "holders", 1, r.holders)
			r.do(b.obj, opNothing)
			wantEqual(t, "told while one holder is left", fired(unreferenced), false)
			letGo()
			receive(t, "the owner to hear", unreferenced)
		}
	})
}

func TestReleaseLetsGoNow(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		o := r.warm(r.newObject(p, watched))
		r.do(o, opNothing)
		o.Release()
		o.Release()
		p.expect("unreferenced")
		wantOnly(t, o.Ping(r.ctx), binder.ErrReleased)
		wantErr(t, invoke(r.ctx, p.obj, opKeep, o), binder.ErrReleased)
		wantEqual(t, "alive", o.IsAlive(), false)

		p.obj.Release()
		again := r.Service(p.name)
		wantEqual(t, "the released proxy came back", again == p.obj, false)
		r.do(r.warm(again), opNothing)
	})
}

func TestDroppedProxyIsReleased(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		nodes := func() int {
			runtime.GC()
			return len(r.state(p).Nodes)
		}
		before := nodes()
		r.do(r.warm(r.newObject(p, watched)), opNothing)
		eventually(t, "the probe's objects", before, nodes)
		p.expect("unreferenced")

		// So is one that its receiver never read.
		o, unreferenced := watchedToken()
		r.do(p.obj, opNothing, o)
		eventually(t, "the owner has heard", true, func() bool {
			r.do(p.obj, opCollect)
			return fired(unreferenced)
		})
	})
}

func TestCallInFlightKeepsItsObject(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		o := r.warm(r.newObject(p, watched))
		wait := p.hold(r.ctx, o)
		o.Release()
		r.do(p.obj, opSay, "still running")
		p.expect("still running")
		p.Post("go on")
		must(t, wait())
		p.expect("unreferenced")

		// Oneway calls count too, even those that the owner has yet to see.
		o = r.warm(r.newObject(p, watched))
		p.Stop()
		for i := range 20 {
			r.send(o, opSay, fmt.Sprint(i))
		}
		o.Release()
		p.Continue()
		for i := range 20 {
			p.expect(fmt.Sprint(i))
		}
		p.expect("unreferenced")
	})
}

func TestFreshCallbacksLeaveNothing(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const callers = 8
		p, calls := r.start(), scaled(100_000)
		if len(r.env) > 0 {
			calls /= 10 // each sleep starts threads
		}
		before := r.settled()
		var unreferenced atomic.Int64
		count := binder.OnUnreferenced(func() { unreferenced.Add(1) })
		must(t, together(callers, func(int) (err error) {
			for i := 0; i < calls/callers && err == nil; i++ {
				fresh := callback(func(context.Context, *parcel.Parcel, *parcel.Parcel) error { return nil }, count)
				if i%100 == 0 {
					err = invoke(r.ctx, p.obj, opRelay, fresh, opNothing)
				} else {
					err = invoke(r.ctx, p.obj, opNothing, fresh)
				}
			}
			return err
		}))
		eventually(t, "tables", before, func() tables {
			r.do(p.obj, opCollect)
			return r.tables()
		})
		eventually(t, "callbacks told", int64(calls), unreferenced.Load)
	})
}

// A release on its way to the broker crosses the next delivery of the same object.
func TestReleaseCrossesDelivery(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, o := r.start(), localProbe()
		r.underTraffic(func() {
			must(t, together(4, func(int) error {
				for range 100 {
					err := errors.Join(p.obj.Send(r.ctx, opTake, request(p.obj, o)), p.obj.Ping(r.ctx))
					if err != nil {
						return err
					}
					err = invoke(r.ctx, p.obj, opRelay, o, opNothing)
					// The calls that the probe has at one time share a proxy, which one of them may release.
					if err != nil && !strings.Contains(err.Error(), binder.ErrReleased.Error()) {
						return err
					}
				}
				return nil
			}))
		})
		r.wantInOrder(p, 0)
		r.do(p.obj, opRelay, o, opNothing)
		r.do(p.obj, opTake, o)
		eventually(t, "holders", 0, r.holders)
	})
}

func TestWeakReference(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		owner, third := r.start(), r.start()
		o := r.warm(r.newObject(owner, watched))
		weak, err := o.Weak(r.ctx)
		must(t, err)
		again, err := o.Weak(r.ctx)
		must(t, err)
		wantEqual(t, "a second weak reference", again, weak)
		promoted, err := weak.Promote(r.ctx)
		must(t, err)
		wantEqual(t, "promoted here", promoted, o)
		wantEqual(t, "promoted by a third process", fetch[*binder.Object](r, third.obj, opPromote, weak), o)

		r.do(third.obj, opTake, o)
		o.Release()
		owner.expect("unreferenced")
		_, err = weak.Promote(r.ctx)
		wantOnly(t, err, binder.ErrExpired)
		wantEqual(t, "promoted by a third process", fetch[*binder.Object](r, third.obj, opPromote, weak), nil)

		weak, err = owner.obj.Weak(r.ctx)
		must(t, err)
		owner.Kill()
		_, err = weak.Promote(r.ctx)
		wantOnly(t, err, binder.ErrDeadObject)
		_, err = binder.Weak{}.Promote(r.ctx)
		wantOnly(t, err, binder.ErrExpired)
	})
}

func TestUnreferencedObjectIsCollected(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p, o, collected := r.start(), localProbe(), make(chan struct{})
		runtime.AddCleanup(o, func(c chan struct{}) { close(c) }, collected)
		weak, err := o.Weak(r.ctx)
		must(t, err)
		for range 50 {
			r.do(p.obj, opRelay, o, opNothing)
		}
		r.do(p.obj, opNothing)
		r.do(p.obj, opTake, o)
		collectUntil(t, "the object was collected", collected)
		_, err = weak.Promote(r.ctx)
		wantOnly(t, err, binder.ErrExpired)
	})
}
