package callctx_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
)

func isDone(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return true
	default:
		return false
	}
}

func TestTheFirstReasonForEndingStays(t *testing.T) {
	for _, test := range []struct {
		end  func(*callctx.Context)
		want error
	}{
		{func(c *callctx.Context) { c.Cancel(false) }, context.Canceled},
		{func(c *callctx.Context) { c.Cancel(true) }, context.DeadlineExceeded},
		{(*callctx.Context).Finish, context.Canceled},
	} {
		for _, watched := range []bool{false, true} {
			c := new(callctx.Slab).TwoWay(&callctx.Peer{}, 1, time.Time{})
			Check(t, c.Err())
			Equal(t, "done at first", watched && isDone(c), false)
			test.end(c)
			Equal(t, "done", isDone(c), true)
			c.Cancel(true)
			c.Cancel(false)
			c.Finish()
			WantErr(t, c.Err(), test.want)
		}
	}
}

func TestADeadlineEndsAContextWatchedOrNot(t *testing.T) {
	deadline := time.Now().Add(time.Hour)
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(deadline) - time.Minute) // the bubble's clock starts before the package's epoch
		var slab callctx.Slab
		polled, watched := slab.TwoWay(&callctx.Peer{}, 1, deadline), slab.TwoWay(&callctx.Peer{}, 1, deadline)
		got, _ := polled.Deadline()
		Equal(t, "the deadline is the caller's", deadline.Sub(got).Abs() < time.Microsecond, true)
		child, cancel := context.WithCancel(watched)
		defer cancel()
		Check(t, errors.Join(polled.Err(), child.Err()))
		time.Sleep(time.Minute + time.Second)
		<-child.Done()
		WantErr(t, polled.Err(), context.DeadlineExceeded)
		WantErr(t, child.Err(), context.DeadlineExceeded)
	})
	WantErr(t, new(callctx.Slab).TwoWay(&callctx.Peer{}, 1, time.Unix(1, 0)).Err(), context.DeadlineExceeded)
}

func TestAOnewayContextEndsOnlyWithItsProcess(t *testing.T) {
	lifetime, end := context.WithCancel(t.Context())
	c := new(callctx.Slab).Oneway(&callctx.Peer{Lifetime: lifetime})
	child, cancel := context.WithCancel(c)
	defer cancel()
	c.Cancel(true)
	c.Finish()
	Check(t, c.Err())
	end()
	Receive(t, child.Done())
	WantErr(t, c.Err(), context.Canceled)
}

func TestAKeptContextKnowsItsCallerButIsNotRunning(t *testing.T) {
	var slab callctx.Slab
	caller := &callctx.Peer{Lifetime: t.Context()}
	for _, c := range []*callctx.Context{slab.Oneway(caller), slab.TwoWay(caller, 1, time.Time{})} {
		kept := context.WithoutCancel(c)
		c.Cancel(false)
		Equal(t, "running", callctx.Running(kept), c)
		Equal(t, "running without a caller", callctx.Running(callctx.WithoutCaller(kept)), c)
		Equal(t, "caller without one", callctx.Caller(callctx.WithoutCaller(kept)), nil)
		c.Finish()
		for range 100 {
			slab.Oneway(&callctx.Peer{})
		}
		Equal(t, "running after the handler", callctx.Running(kept), nil)
		Equal(t, "caller", callctx.Caller(kept), caller)
	}
}
