// Package ringbuf carries variable-size records between two processes through shared memory,
// without locks and, while both sides are busy, without system calls.
//
// Neither end trusts the other: each keeps its own position privately, loads a shared word once and
// checks it, so a faulty peer can cause [ErrCorrupt] or wrong bytes but never a fault or a spin.
// The peer can change a record while it is read, so read each byte once or copy the record first.
//
// A ring lives in [Size] bytes of zeroed memory that both processes map writable. One makes a
// [Producer] or a [MultiProducer] over it, the other a [Consumer]. The ring does not own the memory:
// keep it mapped until every call has returned. A ring cannot see its peer die; cancel the context.
package ringbuf

import (
	"errors"
	"fmt"
	"math/bits"
)

const (
	minCapacity = 64
	maxCapacity = 1 << 30

	// A record is an 8-byte prefix holding its length, then its bytes, padded to 8.
	prefixSize = 8
	// wrapMark in a prefix sends the consumer to the start, since records never wrap.
	wrapMark = 1<<32 - 1
)

var (
	// ErrFull is returned by the Try methods of a producer when the record does not fit now.
	ErrFull = errors.New("ringbuf: ring is full")
	// ErrEmpty is returned by [Consumer.TryNext] when no record has been committed.
	ErrEmpty = errors.New("ringbuf: ring is empty")
	// ErrTooLarge means that a record could never fit.
	ErrTooLarge = errors.New("ringbuf: record too large")
	// ErrCorrupt means that the peer wrote an impossible index or length. Give the ring up.
	ErrCorrupt = errors.New("ringbuf: peer corrupted the ring")
)

// Size returns the memory that a ring needs for capacity bytes of records. The capacity is a power
// of two from 64 bytes to 1 GiB. Each record takes its length, rounded up to 8, plus 8.
func Size(capacity int) int { return headerSize + capacity }

// ring is what both ends know.
type ring struct {
	shared *header
	data   []byte
	size   uint64
}

func newRing(mem []byte) (ring, error) {
	capacity := len(mem) - headerSize
	if capacity < minCapacity || capacity > maxCapacity || bits.OnesCount(uint(capacity)) != 1 {
		return ring{}, fmt.Errorf("ringbuf: %d bytes of memory is not Size of a power of two from %d to %d",
			len(mem), minCapacity, maxCapacity)
	}
	shared, err := headerOf(mem)
	return ring{shared: shared, data: mem[headerSize:], size: uint64(capacity)}, err
}

// maxRecord leaves half the ring, so that a record fits an empty ring wherever its position is.
func (r *ring) maxRecord() int { return int(r.size/2) - prefixSize }

func footprint(n uint64) uint64 { return prefixSize + (n+7)&^7 }

// place returns where a record of n bytes starts and ends when the last one ended at pos.
func (r *ring) place(pos uint64, n int) (start, end uint64) {
	need := footprint(uint64(n))
	if left := r.size - pos&(r.size-1); need > left {
		pos += left
	}
	return pos, pos + need
}

// frame writes the prefixes for a record that place put at start, and returns its bytes.
func (r *ring) frame(pos, start uint64, n int) []byte {
	if start != pos {
		*r.prefix(pos) = wrapMark
	}
	*r.prefix(start) = uint32(n)
	at := start&(r.size-1) + prefixSize
	return r.data[at : at+uint64(n) : at+uint64(n)]
}

func (r *ring) tooLarge(n int) error {
	return fmt.Errorf("%w: %d bytes, limit %d", ErrTooLarge, n, r.maxRecord())
}

func corrupt(what string, got, low, high uint64) error {
	return fmt.Errorf("%w: %s is %d, permitted %d to %d", ErrCorrupt, what, got, low, high)
}
