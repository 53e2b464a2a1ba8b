package stream

import (
	"sync/atomic"
	"unsafe"

	"github.com/gobinder/gobinder/ringbuf"
)

const (
	// capacity is what one direction holds. It is small enough to stay in a core's cache.
	capacity = 256 << 10
	// flagSize keeps the flag, which every Write loads, away from the lines that change.
	flagSize = 128
)

// A stream's memory is two halves, one for each direction: a flag and then a ring.
var (
	halfSize   = flagSize + ringbuf.Size(capacity)
	memorySize = 2 * halfSize
)

// half returns one direction's ring, and the flag by which its reader says that it reads no more.
func half(memory []byte, index int) (ring []byte, readerGone *atomic.Uint32) {
	own := memory[index*halfSize:][:halfSize]
	return own[flagSize:], (*atomic.Uint32)(unsafe.Pointer(&own[0]))
}
