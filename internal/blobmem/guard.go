package blobmem

import (
	"runtime"
	"sync"
)

// A guard ends the memory of a blob that is dropped. Only that blob points to it, so the collector
// finds both unreachable together. A cleanup costs more than all the rest of a hand-over; guards are
// reused where blobs cannot be, and so pay for one only once.
type guard struct{ ward *ward }

// A ward is what the guard's cleanup sees.
type ward struct {
	mu     sync.Mutex
	memory Ender // nil while the guard is spare
}

var spareGuards = sync.Pool{New: func() any {
	g := &guard{new(ward)}
	runtime.AddCleanup(g, func(w *ward) {
		if memory := w.swap(nil); memory != nil {
			memory.End()
		}
	}, g.ward)
	return g
}}

func arm(memory Ender) *guard {
	g := spareGuards.Get().(*guard)
	g.ward.swap(memory)
	return g
}

func (g *guard) disarm() {
	g.ward.swap(nil)
	spareGuards.Put(g)
}

func (w *ward) swap(memory Ender) Ender {
	w.mu.Lock()
	w.memory, memory = memory, w.memory
	w.mu.Unlock()
	return memory
}
