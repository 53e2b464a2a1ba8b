package callctx_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
)

func TestAfterFuncRunsUnlessItIsStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := new(callctx.Slab).TwoWay(&callctx.Peer{}, 1, time.Time{})
		var ran atomic.Int32
		stop := c.AfterFunc(func() { ran.Add(1) })
		Equal(t, "stopped in time", c.AfterFunc(func() { ran.Add(10) })(), true)
		c.Finish()
		c.AfterFunc(func() { ran.Add(100) })
		synctest.Wait()
		Equal(t, "ran", ran.Load(), 101)
		Equal(t, "stopped late", stop(), false)
	})
}
