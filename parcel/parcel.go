// Package parcel turns values into bytes and back, in the layout of Android's Parcel.
//
// A parcel has no type tags: the reader must read what the writer wrote, in the same order.
// Errors are sticky. Reads and writes return none; the first failure is kept, whatever follows
// does nothing and returns zero values, and [Parcel.Err] reports it.
//
// A nil slice or map is written as null and null is read as nil, so null and empty stay distinct.
// [OrEmpty] and [RequireSlice] serve values that may not be null.
//
// A reader trusts nothing: each length is loaded once and checked against the bytes that remain
// before anything is allocated, and nesting is limited to [MaxDepth].
package parcel

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/gobinder/gobinder/shm"
)

// MaxSize is the most bytes that the format's 32-bit lengths can describe. Transports set lower
// limits of their own.
const MaxSize = math.MaxInt32 &^ 3

const (
	word        = 4  // every item fills a whole number of words
	nullLength  = -1 // stands in for the length of a null string, array or map
	minHeapSize = 128
)

var le = binary.LittleEndian

// A Parcel is a sequence of values, with the objects and descriptors that they refer to. Writes
// append; reads advance a position of their own. The zero value is an empty parcel on the heap.
//
// A Parcel is not safe for concurrent use and must not be copied. It owns its descriptors until
// they are read or it is released.
type Parcel struct {
	// The fast paths test no flags. A parcel that has failed, or is released, has no room and
	// nothing left to read, and so takes the slow ones.
	data []byte
	room int // how far data may extend without growing; 0 if writes must fail
	pos  int // where the next read starts

	err    error
	memory Memory  // nil on the heap
	tables *tables // nil until it has an object or a descriptor

	promised int   // elements announced by all counts read so far; see ReadCount
	depth    int16 // open parcelables and containers
	bodies   int16 // open sized bodies

	readOnly, volatile, released bool
}

// New returns an empty parcel on the heap. A request comes from its target instead, so that it is
// built in memory that the transport can send.
func New() *Parcel { return new(Parcel) }

// Err returns the first failure, or nil.
func (p *Parcel) Err() error { return p.err }

// Fail records err as the parcel's failure, unless err is nil or there is one already.
func (p *Parcel) Fail(err error) {
	if err != nil && p.err == nil {
		p.err = err
		p.room = 0
		p.pos = len(p.data)
	}
}

// Len returns the size of the parcel's data in bytes.
func (p *Parcel) Len() int { return len(p.data) }

// Remaining returns how many bytes are left to read: none after a failure.
func (p *Parcel) Remaining() int { return len(p.data) - p.pos }

// Bytes returns a copy of the parcel's data.
func (p *Parcel) Bytes() []byte { return slices.Clone(p.data) }

// Rewind moves the read position to the start. It does not clear a failure, and a descriptor that
// has been read cannot be read again.
func (p *Parcel) Rewind() {
	if p.err == nil {
		p.rewind()
	}
}

func (p *Parcel) rewind() { p.pos, p.promised, p.depth, p.bodies = 0, 0, 0, 0 }

// Reset empties a writable parcel, closes its descriptors and clears its failure. It keeps the
// memory.
func (p *Parcel) Reset() {
	if p.readOnly || p.released {
		p.Fail(ErrReadOnly) // a released parcel keeps the failure it has
		return
	}
	if t := p.tables; t != nil {
		p.closeFDs()
		clear(t.objects)
		t.objects = t.objects[:0]
		if l, ok := p.memory.(lender); ok {
			_ = l.SettleLoans(nil) // makes no descriptor, so it cannot fail
		}
	}
	p.data = p.data[:0]
	p.room = min(cap(p.data), MaxSize)
	p.err = nil
	p.rewind()
}

// Release closes the descriptors that nobody has read, drops the objects and gives the memory
// back, which ends the life of every view. Later use fails with [ErrReleased]. Releasing twice, or
// releasing nil, does nothing.
func (p *Parcel) Release() {
	if p == nil || p.released {
		return
	}
	if p.tables != nil {
		p.closeFDs()
		p.tables.recycle()
	}
	if p.err == nil {
		p.err = ErrReleased
	}
	memory := p.memory
	p.data, p.tables, p.memory = nil, nil, nil
	p.room, p.pos, p.released = 0, 0, true
	if memory != nil {
		memory.Release()
	}
}

// EnforceConsumed fails the parcel if any bytes are unread, and returns [Parcel.Err].
func (p *Parcel) EnforceConsumed() error {
	if p.pos < len(p.data) {
		p.Malformed("%d bytes are left unread", p.Remaining())
	}
	return p.err
}

func padded(n int) int { return (n + word - 1) &^ (word - 1) }

// extend appends n bytes and zero filler, and returns the n bytes, or nil on failure. They may
// hold an older message, so the caller must write every one.
func (p *Parcel) extend(n int) []byte {
	start := len(p.data)
	end := start + padded(n)
	if end > p.room && !p.grow(end) {
		return nil
	}
	p.data = p.data[:end]
	if n%word != 0 {
		le.PutUint32(p.data[end-word:], 0)
	}
	return p.data[start : start+n : start+n]
}

// grow makes room for need bytes in all.
func (p *Parcel) grow(need int) bool {
	switch {
	case p.err != nil:
	case p.readOnly:
		p.Fail(ErrReadOnly)
	case need > MaxSize:
		p.failTooLarge(need)
	case p.memory == nil:
		data := make([]byte, len(p.data), max(need, min(2*cap(p.data), MaxSize), minHeapSize))
		shm.Copy(data, p.data)
		p.data = data
	default:
		data, err := p.memory.Grow(p.data, need)
		if err != nil {
			p.Fail(err)
			break
		}
		p.data = data
	}
	if p.err != nil {
		return false
	}
	p.room = min(cap(p.data), MaxSize)
	return true
}

// take consumes n bytes and their filler, and returns the n bytes, in memory that a peer may be
// changing. n must not be negative.
func (p *Parcel) take(n int) (b []byte, ok bool) {
	start := p.pos
	end := start + padded(n)
	if end > len(p.data) {
		p.failShort(padded(n))
		return nil, false
	}
	p.pos = end
	return p.data[start : start+n : start+n], p.err == nil
}

// writeRaw appends b and its filler, with no length.
func (p *Parcel) writeRaw(b []byte) { shm.Copy(p.extend(len(b)), b) }

// patch overwrites the word at offset, which an earlier write left for a length.
func (p *Parcel) patch(offset, v int) {
	if offset+word <= min(len(p.data), p.room) {
		le.PutUint32(p.data[offset:], uint32(v))
	}
}
