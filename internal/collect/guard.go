package collect

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// An Ender is something that a [Guard] can end. End runs on the collector's goroutine, so it must not wait.
type Ender interface{ End() }

// A Guard ends something whose holder is dropped. Only that holder points to it, so the collector finds
// both unreachable together. A cleanup costs more than all the rest of a hand-over; guards are reused
// where their holders cannot be, and so pay for one only once.
type Guard struct{ ward *ward }

// A ward is what the guard's cleanup sees.
type ward struct {
	thing  Ender
	gauge  *Gauge
	weight int64
	armed  atomic.Bool // publishes the rest to the cleanup's goroutine
}

var spareGuards = sync.Pool{New: func() any {
	g := &Guard{new(ward)}
	runtime.AddCleanup(g, func(w *ward) {
		if w.armed.Load() {
			w.thing.End()
			w.gauge.Collected(w.weight)
		}
	}, g.ward)
	return g
}}

// Guard counts thing with the given weight, until it is ended or the guard is disarmed. Thing must not
// point to the guard's holder. It may wait, as [Pace] does.
func (g *Gauge) Guard(thing Ender, weight int64) *Guard {
	guard := spareGuards.Get().(*Guard)
	w := guard.ward
	w.thing, w.gauge, w.weight = thing, g, weight
	w.armed.Store(true)
	g.Add(weight)
	Pace()
	return guard
}

// Disarm leaves the thing to its holder. It is the last use of g, which may be nil.
func (g *Guard) Disarm() {
	if g == nil {
		return
	}
	w := g.ward
	w.armed.Store(false)
	w.gauge.Released(w.weight)
	w.thing = nil
	spareGuards.Put(g)
}
