//go:build linux

package binder_test

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

// clockAhead, in a probe's environment, moves it to a time namespace whose clocks are a day ahead.
const clockAhead = "PROBE_CLOCK_AHEAD"

func init() {
	// Only a new program enters the namespace. This is the main thread, which /proc/self describes.
	if os.Getenv(clockAhead) != "" && os.Unsetenv(clockAhead) == nil && unix.Unshare(unix.CLONE_NEWTIME) == nil &&
		os.WriteFile("/proc/self/timens_offsets", []byte("1 86400 0\n7 86400 0\n"), 0) == nil {
		_ = syscall.Exec("/proc/self/exe", os.Args, os.Environ()) // on failure the test is skipped
	}
}

// opDeadline returns its deadline, as a time of day.
var opDeadline = define(func(ctx context.Context, c call) error {
	deadline, _ := ctx.Deadline()
	write(c.reply, int(deadline.UnixNano()))
	return nil
})

// wantNoneRan checks that no numbered call has run, once p has dealt with those that it has.
func (r *rig) wantNoneRan(p *remote, o *binder.Object) {
	r.t.Helper()
	r.do(o, opNothing)
	r.settled()
	eventually(r.t, "unfinished calls", 0, func() int { w := r.state(p).Workers; return w.Running + w.Queued })
	r.wantInOrder(p, 0)
}

// expireDuring makes calls to o, an object of p, while a process on their way is paused.
func (r *rig) expireDuring(paused *bindertest.Child, p *remote, o *binder.Object) {
	r.t.Helper()
	const pause = 200 * time.Millisecond
	var (
		deadline, _ = r.ctx.Deadline()
		seen        int
	)
	paused.Stop()
	patient := async(r.t, func() (err error) {
		seen, err = ask[int](r.ctx, o, opDeadline)
		return err
	})
	ctx, cancel := context.WithTimeout(r.ctx, pause)
	defer cancel()
	wantErr(r.t, together(20, func(i int) error { return invoke(ctx, o, opSequence, i, 0) }), context.DeadlineExceeded)
	paused.Continue()
	must(r.t, patient())
	if off := time.Unix(0, int64(seen)).Sub(deadline); off.Abs() > pause/2 {
		r.t.Errorf("the handler's deadline is the caller's plus %v", off)
	}
	r.wantNoneRan(p, o)
}

func TestExpiredCallsNeverRun(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.expireDuring(p.Child, p, p.obj)
		r.expireDuring(r.Broker(), p, r.newObject(p, refusesLanes))
	}, bindertest.SeparateBroker())
}

func TestDeadlinesCrossTimeNamespaces(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		ahead := r.startWith(bindertest.Env(clockAhead + "=1"))
		own, _ := os.Readlink("/proc/self/ns/time")
		if its, _ := os.Readlink(fmt.Sprintf("/proc/%d/ns/time", ahead.PID())); its == own {
			t.Skip("this system does not let us enter a time namespace")
		}
		r.expireDuring(ahead.Child, ahead, ahead.obj)
		behind := r.start()
		r.do(ahead.obj, opKeep, behind.obj)
		for range 20 { // on its lane too
			if left := fetch[int](r, ahead.obj, opRelay, behind.obj, opTimeLeft); left < 0 || left > int(2*patience.Seconds()) {
				t.Fatalf("a call from the namespace has %d seconds left", left)
			}
		}
	})
}

func TestCancelledCallsNeverRun(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		for range 10 {
			p.Stop()
			ctx, cancel := context.WithCancel(context.Background())
			time.AfterFunc(shortDeadline/4, cancel)
			wantErr(t, together(20, func(i int) error { return invoke(ctx, p.obj, opSequence, i, 0) }), context.Canceled)
			_, err := r.Process().Report(r.ctx) // the broker has passed the cancellations on
			must(t, err)
			p.Continue()
			r.wantNoneRan(p, p.obj)
		}
	})
}
