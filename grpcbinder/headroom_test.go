package grpcbinder

import (
	"math"
	"os"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"
)

func TestHeadroomLastsOnlyWhileLargeMessagesPourIn(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	t.Setenv("GOGC", "")
	synctest.Test(t, func(t *testing.T) {
		var h heapRoom
		expect := func(when string, block, timer bool) {
			t.Helper()
			synctest.Wait()
			h.mu.Lock()
			defer h.mu.Unlock()
			if (h.block != nil) != block || (h.decoded != 0) != timer {
				t.Fatalf("%s: the block has %d bytes, and %d are counted", when, len(h.block), h.decoded)
			}
		}
		for range 3 {
			h.note(headroomSize / 2)
			expect("in a trickle", false, true)
			time.Sleep(headroomPeriod)
			expect("after it", false, false)
		}
		for range 3 {
			h.note(headroomSize)
			time.Sleep(headroomPeriod)
			expect("in a flood", true, true)
		}
		time.Sleep(headroomPeriod)
		expect("after it", false, false)

		for _, tune := range []func(){
			func() { _ = os.Setenv("GOGC", "100") }, // which asks for Go's default in so many words
			func() { _ = os.Setenv("GOGC", ""); debug.SetGCPercent(400) },
			func() { debug.SetGCPercent(100); debug.SetMemoryLimit(1 << 40) },
		} {
			tune()
			h.note(headroomSize)
			expect("with a tuned collector", false, true)
			time.Sleep(3 * headroomPeriod)
		}
	})
}
