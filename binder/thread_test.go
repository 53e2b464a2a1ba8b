//go:build linux

package binder_test

import (
	"context"
	"runtime"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// opThread(spoil) returns its thread, which with spoil it leaves locked.
var opThread = define(func(_ context.Context, c call) error {
	if read[bool](c.req) {
		runtime.LockOSThread()
	}
	write(c.reply, syscall.Gettid())
	return nil
})

func TestOwnGoroutinePassesNoThreadOn(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		o, spoiled := r.warm(r.newObject(p, ownGoroutine)), map[int]bool{}
		for range 30 {
			thread := fetch[int](r, o, opThread, true)
			wantEqual(t, "the object's next call got a spoiled thread", spoiled[thread], false)
			spoiled[thread] = true
			wantEqual(t, "another object's call got one", spoiled[fetch[int](r, p.obj, opThread, false)], false)
		}
	})
}

func TestOwnGoroutineKeepsTheOtherPromises(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "1", "-post-log")
		o := r.warm(r.newObject(p, ownGoroutine))
		r.do(o, opRelay, callback(func(ctx context.Context, _, _ *parcel.Parcel) error { return invoke(ctx, o, opNothing) }), opNothing)
		must(t, sendMixed(r.ctx, o, 0, 100))
		r.send(o, opTally)
		p.expect("100 <nil>")
		wantOnly(t, invoke(r.ctx, o, opMisbehave, "panic"), binder.ErrIllegalState)
		r.do(o, opNothing)
	})
}
