package ringbuf

import (
	"errors"
	"sync/atomic"
	"unsafe"
)

// line keeps words with different writers apart. It is two cache lines on amd64, which fetches them
// in pairs, and one on the widest arm64. It is fixed because both ends must agree.
const line = 128

const headerSize = 4 * line

// header starts a ring's memory. Positions count bytes since the ring was made.
type header struct {
	tail atomic.Uint64 // end of the committed records; the producer writes it
	_    [line - 8]byte
	head atomic.Uint64 // end of the released records; the consumer writes it
	_    [line - 8]byte
	data bell // armed by a consumer that waits for records
	_    [line - 4]byte
	room bell // armed by a producer that waits for room
	_    [line - 4]byte
}

func headerOf(mem []byte) (*header, error) {
	p := unsafe.Pointer(unsafe.SliceData(mem))
	if uintptr(p)%8 != 0 {
		return nil, errors.New("ringbuf: memory is not aligned to 8 bytes")
	}
	return (*header)(p), nil
}

// prefix returns the length word at pos, which is a multiple of 8.
func (r *ring) prefix(pos uint64) *uint32 {
	return (*uint32)(unsafe.Pointer(&r.data[pos&(r.size-1)]))
}
