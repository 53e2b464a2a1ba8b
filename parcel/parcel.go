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
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/gobinder/gobinder/internal/parcelrefs"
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
	// A transport must never reuse a parcel, or one that was kept too long would become another call's. So
	// a parcel is little more than a pointer, and what it points to is reused.
	s        *state // may be nil in the zero value and after Release, until live is called
	released bool
}

// A state is all that a parcel has. One that is lent passes to another parcel on release, so no method may
// keep it across a call of the user's code.
type state struct {
	// The fast paths test no flags. A parcel that has failed has no room and nothing left to read, and so
	// takes the slow ones.
	data []byte
	room int // how far data may extend without growing; 0 if writes must fail
	pos  int // where the next read starts

	err    error
	memory Memory  // nil on the heap
	tables *tables // nil until it has an object or a descriptor

	promised int   // elements announced by all counts read so far; see ReadCount
	depth    int16 // open parcelables and containers
	bodies   int16 // open sized bodies

	readOnly, volatile bool
	lent               bool // by a house
}

// live returns p's state, which it makes if there is none.
func (p *Parcel) live() *state {
	if p.s == nil {
		p.s = &state{err: p.Err()}
	}
	return p.s
}

// New returns an empty parcel on the heap. A request comes from its target instead, so that it is
// built in memory that the transport can send.
func New() *Parcel {
	both := new(struct {
		Parcel
		state
	})
	both.s = &both.state
	return &both.Parcel
}

// Err returns the first failure, or nil.
func (p *Parcel) Err() error {
	if p.s != nil {
		return p.s.err
	}
	if p.released {
		return ErrReleased
	}
	return nil
}

// Fail records err as the parcel's failure, unless err is nil or there is one already.
func (p *Parcel) Fail(err error) {
	if err != nil && p.Err() == nil {
		s := p.live()
		s.err, s.room, s.pos = err, 0, len(s.data)
	}
}

// Len returns the size of the parcel's data in bytes.
func (p *Parcel) Len() int {
	if p.s == nil {
		return 0
	}
	return len(p.s.data)
}

// Remaining returns how many bytes are left to read: none after a failure.
func (p *Parcel) Remaining() int {
	if p.s == nil {
		return 0
	}
	return len(p.s.data) - p.s.pos
}

// Bytes returns a copy of the parcel's data.
func (p *Parcel) Bytes() []byte { return slices.Clone(p.live().data) }

// Rewind moves the read position to the start. It does not clear a failure, and a descriptor that
// has been read cannot be read again.
func (p *Parcel) Rewind() {
	if p.Err() == nil {
		p.live().rewind()
	}
}

func (s *state) rewind() { s.pos, s.promised, s.depth, s.bodies = 0, 0, 0, 0 }

// Reset empties a writable parcel, closes its descriptors and clears its failure. It keeps the
// memory.
func (p *Parcel) Reset() {
	s := p.live()
	if s.readOnly || p.released {
		p.Fail(ErrReadOnly) // a released parcel keeps the failure it has
		return
	}
	if t := s.tables; t != nil {
		p.closeFDs()
		clear(t.objects)
		t.objects, t.places = t.objects[:0], t.places[:0]
		if l, ok := s.memory.(lender); ok {
			_ = l.SettleLoans(nil) // makes no descriptor, so it cannot fail
		}
	}
	s.data = s.data[:0]
	s.room = min(cap(s.data), MaxSize)
	s.err = nil
	s.rewind()
}

// Release closes the descriptors that nobody has read, drops the objects and gives the memory
// back, which ends the life of every view. Later use fails with [ErrReleased]. Releasing twice, or
// releasing nil, does nothing.
func (p *Parcel) Release() {
	if p == nil || p.released {
		return
	}
	s := p.live()
	if s.tables != nil {
		p.closeFDs()
		s.tables.recycle()
	}
	memory, err := s.memory, s.err
	s.data, s.err, s.tables, s.memory, s.room, s.pos = nil, nil, nil, nil, 0, 0
	if p.released = true; s.lent {
		p.s = nil
	}
	if p.s != nil || err != nil {
		p.live().err = cmp.Or(err, ErrReleased)
	}
	if memory != nil {
		memory.Release()
	}
}

// EnforceConsumed fails the parcel if any bytes are unread, and returns [Parcel.Err].
func (p *Parcel) EnforceConsumed() error {
	if p.Remaining() > 0 {
		p.Malformed("%d %w", p.Remaining(), parcelrefs.ErrUnread)
	}
	return p.Err()
}

func padded(n int) int { return (n + word - 1) &^ (word - 1) }

// extend appends n bytes and zero filler, and returns the n bytes, or nil on failure. They may
// hold an older message, so the caller must write every one.
func (p *Parcel) extend(n int) []byte {
	s := p.live()
	start := len(s.data)
	end := start + padded(n)
	if end > s.room && !p.grow(end) {
		return nil
	}
	s.data = s.data[:end]
	if n%word != 0 {
		le.PutUint32(s.data[end-word:], 0)
	}
	return s.data[start : start+n : start+n]
}

// grow makes room for need bytes in all.
func (p *Parcel) grow(need int) bool {
	s := p.live()
	switch {
	case s.err != nil:
	case s.readOnly:
		p.Fail(ErrReadOnly)
	case need > MaxSize:
		p.failTooLarge(need)
	case s.memory == nil:
		data := make([]byte, len(s.data), max(need, min(2*cap(s.data), MaxSize), minHeapSize))
		shm.Copy(data, s.data)
		s.data = data
	default:
		data, err := s.memory.Grow(s.data, need)
		if err != nil {
			p.Fail(err)
			break
		}
		s.data = data
	}
	if s.err != nil {
		return false
	}
	s.room = min(cap(s.data), MaxSize)
	return true
}

// take consumes n bytes and their filler, and returns the n bytes, in memory that a peer may be
// changing. n must not be negative.
func (p *Parcel) take(n int) (b []byte, ok bool) {
	s := p.live()
	start := s.pos
	end := start + padded(n)
	if end > len(s.data) {
		p.failShort(padded(n))
		return nil, false
	}
	s.pos = end
	return s.data[start : start+n : start+n], s.err == nil
}

// writeRaw appends b and its filler, with no length.
func (p *Parcel) writeRaw(b []byte) { shm.Copy(p.extend(len(b)), b) }

// patch overwrites the word at offset, which an earlier write left for a length.
func (p *Parcel) patch(offset, v int) {
	s := p.live()
	if offset+word <= min(len(s.data), s.room) {
		le.PutUint32(s.data[offset:], uint32(v))
	}
}
