package binder_test

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
)

// Ids that need no account.
const (
	otherUser  = 40001
	otherGroup = 40002
	extraGroup = 40003
)

func describeCaller(ctx context.Context) string {
	who := binder.Caller(ctx)
	return fmt.Sprint(who.PID, who.UID, who.GID, who.Groups())
}

var (
	// opWho returns its caller.
	opWho = define(func(ctx context.Context, c call) error {
		write(c.reply, describeCaller(ctx))
		return nil
	})

	// opWhoLocally(asSelf) returns the caller that a local object sees.
	opWhoLocally = define(func(ctx context.Context, c call) error {
		if read[bool](c.req) {
			ctx = binder.WithoutCaller(ctx)
		}
		who, err := ask[string](ctx, localProbe(), opWho)
		write(c.reply, who)
		return err
	})

	// opCallBothWays(object, n) makes n calls to it of each kind.
	opCallBothWays = define(func(ctx context.Context, c call) (err error) {
		o := read[*binder.Object](c.req)
		for n := read[int](c.req); n > 0 && err == nil; n-- {
			if err = o.Send(ctx, opNothing, nil); err == nil {
				err = invoke(ctx, o, opNothing)
			}
		}
		return err
	})

	// opGuarded(permission) enforces it.
	opGuarded = define(func(ctx context.Context, c call) error { return binder.EnforcePermission(ctx, read[string](c.req)) })
)

// wantCalledBy has p call the test, oneway and not, and compares each call's identity with want.
func (r *rig) wantCalledBy(p *remote, want string) {
	r.t.Helper()
	const n = 50
	seen := make(chan string, 2*n)
	o := callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
		seen <- describeCaller(ctx)
		return nil
	})
	r.underTraffic(func() {
		r.do(p.obj, opCallBothWays, o, n)
		for range 2 * n {
			wantEqual(r.t, "caller", receive(r.t, "a call", seen), want)
		}
	})
}

func ownIdentity(t *testing.T, pid int) string {
	groups, err := os.Getgroups()
	must(t, err)
	return fmt.Sprint(pid, os.Geteuid(), os.Getegid(), groups)
}

func TestCallerIsTheCallingProcess(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		a, b, me := r.start(), r.start(), ownIdentity(t, os.Getpid())
		wantEqual(t, "outside a call", describeCaller(r.ctx), me)
		wantEqual(t, "directly", fetch[string](r, a.obj, opWho), me)
		wantEqual(t, "through another", fetch[string](r, a.obj, opRelay, b.obj, opWho), ownIdentity(t, a.PID()))
		wantEqual(t, "in a local call", fetch[string](r, a.obj, opWhoLocally, false), me)
		wantEqual(t, "after WithoutCaller", fetch[string](r, a.obj, opWhoLocally, true), ownIdentity(t, a.PID()))
		r.wantCalledBy(b, ownIdentity(t, b.PID()))
	})
}

func TestCallerOfAnotherUser(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.startWith(bindertest.AsUser(otherUser, otherGroup, extraGroup))
		r.wantCalledBy(p, fmt.Sprint(p.PID(), otherUser, otherGroup, []int{extraGroup}))
	}, bindertest.AllowEveryone())
}

// Both probes believe that they are process 1.
func TestCallerIsNotWhatTheSenderBelieves(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		for range 2 {
			p := r.startWith(bindertest.InPIDNamespace())
			seen := fetch[string](r, p.obj, opRelay, localProbe(), opWho)
			wantEqual(t, "caller", seen, ownIdentity(t, p.PID()))
			r.wantCalledBy(p, seen)
		}
	})
}

func TestKeptContextKeepsItsCaller(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const n = 30
		contexts := make(chan context.Context, 2*n)
		o := callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
			contexts <- ctx
			return nil
		})
		kept := map[*remote][]context.Context{}
		for _, p := range []*remote{r.start(), r.start()} {
			r.do(p.obj, opCallBothWays, o, n)
			for range 2 * n {
				kept[p] = append(kept[p], receive(t, "a call", contexts))
			}
		}
		for p, list := range kept {
			for _, ctx := range list {
				wantEqual(t, "the caller of a kept context", binder.Caller(ctx).PID, p.PID())
			}
			r.do(p.obj, opNothing)
		}
	})
}

func TestPermissions(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.do(p.obj, opGuarded, "test.GRANTED")
		wantErr(t, invoke(r.ctx, p.obj, opGuarded, "test.WITHHELD"), binder.ErrSecurity, "test.WITHHELD")
		r.do(localProbe(), opGuarded, "test.WITHHELD")
	}, bindertest.WithConfig(host.Config{Permissions: map[string]host.Who{
		"test.GRANTED":  {Users: []string{fmt.Sprint(os.Geteuid())}},
		"test.WITHHELD": {Users: []string{fmt.Sprint(otherUser)}},
	}}))
}
