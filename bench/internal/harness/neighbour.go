//go:build linux

package harness

import (
	"sync/atomic"
	"time"
)

// A hog is a CPU-bound goroutine that notes every stretch in which it did not run. Unlike a count
// of work done, that does not move with the CPU's frequency.
type hog struct {
	seen, lost atomic.Int64
	result     uint64 // keeps the work from being compiled away
}

// A hogReading is the time that a hog had lost by a certain moment.
type hogReading struct{ At, Lost time.Duration }

func startHog() *hog {
	h := new(hog)
	h.seen.Store(int64(systemClock().now()))
	go h.run()
	return h
}

func (h *hog) run() {
	clock := systemClock()
	stall := 2*time.Microsecond + 4*clock.cost // far above one turn of the loop
	for x := uint64(1); ; h.result = x {
		for range 128 {
			x = x*x + 1
		}
		now := clock.now()
		if turn := now - time.Duration(h.seen.Swap(int64(now))); turn > stall {
			h.lost.Add(int64(turn))
		}
	}
}

func (h *hog) read() hogReading {
	lost := h.lost.Load()
	return hogReading{At: time.Duration(h.seen.Load()), Lost: time.Duration(lost)}
}

// lostSince returns the share of its time that the hog has lost since an earlier reading.
func (r hogReading) lostSince(earlier hogReading) float64 {
	if r.At == earlier.At {
		return 1 // it never ran
	}
	return min(float64(r.Lost-earlier.Lost)/float64(r.At-earlier.At), 1)
}
