package grpcbinder

import (
	"math"
	"os"
	"runtime/metrics"
	"sync"
	"time"
)

// Protobuf copies what it decodes into new memory. Go collects whenever the heap has doubled, so a program
// with a small heap would collect after every second large message, and hand the pages back to the kernel
// in between. That takes longer than the calls do. So while such messages pour in, the process keeps one
// block that nobody touches. The collector counts it as live, and spaces its work out.
const (
	largeMessage   = 32 << 10
	headroomSize   = 16 << 20
	headroomPeriod = time.Second
)

var headroom heapRoom

// A heapRoom has its block from when a period's large messages add up to the block's size, until the end
// of a period in which they do not.
type heapRoom struct {
	mu      sync.Mutex
	decoded int // in this period; 0 when no timer runs
	block   []byte
}

func (h *heapRoom) note(size int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.decoded == 0 {
		time.AfterFunc(headroomPeriod, h.endPeriod)
	}
	before := h.decoded
	if h.decoded += size; before < headroomSize && h.decoded >= headroomSize && h.block == nil && !collectorTuned() {
		h.block = make([]byte, headroomSize)
	}
}

// collectorTuned reports whether the program has made its own trade between memory and collections.
func collectorTuned() bool {
	samples := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(samples)
	return os.Getenv("GOGC") != "" || samples[0].Value.Uint64() != 100 || samples[1].Value.Uint64() != math.MaxInt64
}

func (h *heapRoom) endPeriod() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.decoded < headroomSize {
		h.decoded, h.block = 0, nil
		return
	}
	h.decoded = 1
	time.AfterFunc(headroomPeriod, h.endPeriod)
}
