package uses

import (
	"sync"
	"sync/atomic"
	"testing"
)

func TestTheLastUserFreesOnceAndNobodyFollows(t *testing.T) {
	var (
		c     Count
		frees atomic.Int32
		users sync.WaitGroup
	)
	c.Start(func() { frees.Add(1) })
	c.Hold()
	c.Release()
	for range 4 {
		users.Go(func() {
			for i := 0; i < 1000 && c.TryHold(); i++ {
				if frees.Load() != 0 {
					t.Error("it was freed under a user")
				}
				c.Release()
			}
		})
	}
	c.Release()
	users.Wait()
	if c.TryHold() || frees.Load() != 1 {
		t.Errorf("it was freed %d times, or can still be held", frees.Load())
	}
}
