package blobmem

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// A guard ends the memory of a blob that is dropped. Only that blob points to it, so the collector
// finds both unreachable together. A cleanup costs more than all the rest of a hand-over; guards are
// reused where blobs cannot be, and so pay for one only once.
type guard struct{ ward *ward }

// A ward is what the guard's cleanup sees.
type ward struct {
	memory Ender
	armed  atomic.Bool // publishes memory to the cleanup's goroutine
}

var spareGuards = sync.Pool{New: func() any {
	g := &guard{new(ward)}
	runtime.AddCleanup(g, func(w *ward) {
		if w.armed.Load() {
			w.memory.End()
		}
	}, g.ward)
	return g
}}

func arm(memory Ender) *guard {
	g := spareGuards.Get().(*guard)
	g.ward.memory = memory
	g.ward.armed.Store(true)
	return g
}

func (g *guard) disarm() {
	g.ward.armed.Store(false)
	g.ward.memory = nil
	spareGuards.Put(g)
}
