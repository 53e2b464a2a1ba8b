package binder_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
)

// An object that both ends of a lane know goes by a name, which the broker does not count.

var (
	// opDescribe(object) posts whether it is the probe's own.
	opDescribe = define(func(_ context.Context, c call) error {
		o := read[*binder.Object](c.req)
		c.Post(fmt.Sprint("null: ", o == nil, ", own: ", o.Handler() != nil))
		return nil
	})

	// opPassAndGo(to, object, exit) makes the object known to to, waits as opHold does, and sends it in an
	// opDescribe. At once it exits, or else releases the object and posts "released".
	opPassAndGo = define(func(ctx context.Context, c call) (err error) {
		to, o := read[*binder.Object](c.req), read[*binder.Object](c.req)
		for range 20 {
			err = errors.Join(err, invoke(ctx, to, opNothing, o))
		}
		if err := errors.Join(err, operations[opHold-1](ctx, c), to.Send(ctx, opDescribe, request(to, o))); err != nil {
			return err
		}
		if read[bool](c.req) {
			os.Exit(0)
		}
		o.Release()
		c.Post("released")
		return nil
	})
)

func TestNamedObjectLosesItsLastHolder(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		mine, unreferenced := watchedToken()
		before := r.settled()
		for range 3 {
			for range 20 {
				wantEqual(t, "objects that the probe holds", fetch[int](r, p.obj, opKeep, mine), 1)
				wantEqual(t, "the object that came back", fetch[*binder.Object](r, p.obj, opReturn, mine), mine)
			}
			wantEqual(t, "unreferenced while held", fired(unreferenced), false)
			wantEqual(t, "the probe held it", fetch[bool](r, p.obj, opForget, mine), true)
			receive(t, "the last holder to go", unreferenced)
			eventually(t, "tables", before, r.tables)
		}
	})
}

func TestNamedObjectArrivesAnewAfterRelease(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		o := r.newObject(p, watched)
		r.do(p.obj, opKeep, o)
		for range 3 {
			for range 5 {
				wantEqual(t, "the proxy", fetch[*binder.Object](r, p.obj, opKept), o)
			}
			o.Release()
			p.expect("unreferenced")
			wantErr(t, invoke(r.ctx, p.obj, opNothing, o), binder.ErrReleased)
			old := o
			o = fetch[*binder.Object](r, p.obj, opKept)
			wantOnly(t, old.Ping(r.ctx), binder.ErrReleased)
			must(t, o.Ping(r.ctx))
		}
	})
}

func TestReleaseCrossesNames(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, third := r.start(), r.start()
		before := r.settled()
		o := r.newObject(third, plain)
		r.do(p.obj, opKeep, o)
		r.underTraffic(func() {
			must(t, together(8, func(caller int) error {
				for i := range 300 {
					o, err := ask[*binder.Object](r.ctx, p.obj, opKept)
					if err == nil && i%4 == 0 {
						// The broker refuses a handle whose release has overtaken the parcel.
						if err = invoke(r.ctx, p.obj, opNothing, o); err == nil || errors.Is(err, binder.ErrBadHandle) && !o.IsAlive() {
							err = o.Ping(r.ctx)
						}
					}
					if err != nil && !errors.Is(err, binder.ErrReleased) {
						return err
					}
					if i%16 == caller {
						o.Release()
					}
				}
				return nil
			}))
		})
		o = fetch[*binder.Object](r, p.obj, opKept)
		must(t, o.Ping(r.ctx))
		wantEqual(t, "the probe held it", fetch[bool](r, p.obj, opForget, o), true)
		o.Release()
		eventually(t, "tables", before, r.tables)
	})
}

// The receiver hears that the object has no holder before it finds the call that brings it.
func TestNamedObjectOutlivesItsSender(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		for _, exit := range []bool{false, true} {
			sender, p := r.start(), r.start()
			o := r.newObject(p, watched)
			r.send(sender.obj, opPassAndGo, p.obj, o, exit)
			sender.expect("holding")
			o.Release()
			r.barrier(p)
			p.Stop()
			if sender.Post("go on"); exit {
				must(t, sender.Wait())
				receive(t, "the sender's death", sender.obj.Dead())
			} else {
				sender.expect("released")
				r.do(sender.obj, opNothing, token()) // through the broker, behind the release
			}
			p.Continue()
			p.expectAll("null: false, own: true", "unreferenced")
		}
	})
}
