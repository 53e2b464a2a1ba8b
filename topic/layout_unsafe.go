package topic

import (
	"sync/atomic"
	"unsafe"
)

// A buffer is whole pages. Its frame is at the start, and it ends with a trailer: the frame's length,
// and then the header. So a process that lacks the buffer learns neither.
func trailerSize(headerSize int) int { return 8 + (headerSize+7)&^7 }

// split returns the parts of a buffer, whose length is a multiple of 8 and at least the trailer's.
func split(buffer []byte, headerSize int) (data []byte, length *atomic.Uint64, header []byte) {
	at := len(buffer) - trailerSize(headerSize)
	return buffer[:at:at], (*atomic.Uint64)(unsafe.Pointer(&buffer[at])), buffer[at+8:][:headerSize]
}

// bytesOf is for a type that headerTypeOf has accepted, which holds no pointer.
func bytesOf[H any](header *H) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(header)), unsafe.Sizeof(*header))
}
