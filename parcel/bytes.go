package parcel

import (
	"slices"

	"github.com/gobinder/gobinder/shm"
)

// Number is an element type whose arrays are packed, and so are copied in one piece. Enums are
// among them.
type Number interface {
	~int8 | ~uint8 | ~int32 | ~uint32 | ~int64 | ~uint64 | ~float32 | ~float64
}

// WriteBytes writes a byte array, or null for nil.
func (p *Parcel) WriteBytes(b []byte) {
	if b == nil {
		p.WriteNull()
	} else {
		shm.Copy(p.extendArray(len(b), len(b)), b)
	}
}

// ReserveBytes writes an array of n zero bytes and returns it, to be filled in before the next
// write. It returns nil on failure.
func (p *Parcel) ReserveBytes(n int) []byte {
	if n < 0 || n > MaxSize {
		p.invalid("cannot reserve %d bytes: the range is 0 to %d", n, MaxSize)
		return nil
	}
	b := p.extendArray(n, n)
	clear(b)
	return b
}

// ReadBytes returns a copy of a byte array, or nil for null.
func (p *Parcel) ReadBytes() []byte { return private(p.takeArray(1)) }

// AppendBytes reads a byte array onto the end of dst, and allocates nothing if dst has room. Null
// adds nothing.
func (p *Parcel) AppendBytes(dst []byte) []byte {
	src := p.takeArray(1)
	n := len(dst)
	dst = slices.Grow(dst, len(src))[:n+len(src)]
	shm.Copy(dst[n:], src)
	return dst
}

// ViewBytes is ReadBytes without the copy. The result must not be written, and is valid until the
// parcel is released, reset or written to. Where an untrusted peer could change it, it is a copy.
func (p *Parcel) ViewBytes() []byte {
	b := p.takeArray(1)
	if p.live().volatile {
		return private(b)
	}
	return b
}

// WriteNumbers writes an array of numbers or enums, or null for nil.
func WriteNumbers[T Number](p *Parcel, s []T) {
	if s == nil {
		p.WriteNull()
		return
	}
	b := numberBytes(s)
	shm.Copy(p.extendArray(len(s), len(b)), b)
}

// ReadNumbers reads an array of numbers or enums, or nil for null.
func ReadNumbers[T Number](p *Parcel) []T {
	b := p.takeArray(sizeOf[T]())
	if b == nil {
		return nil
	}
	s := make([]T, len(b)/sizeOf[T]())
	shm.Copy(numberBytes(s), b)
	return s
}

// ReadNumberArray fills a fixed-size array of numbers or enums. Null and any other length are
// errors.
func ReadNumberArray[T Number](p *Parcel, dst []T) {
	if p.expectLength(p.readLength(), len(dst)) {
		out := numberBytes(dst)
		b, _ := p.take(len(out))
		shm.Copy(out, b)
	}
}

// private copies b out of the parcel. The compiler fuses make and copy so that the new memory is
// written once; shm.Copy would have it zeroed first.
func private(b []byte) []byte {
	if b == nil {
		return nil
	}
	out := make([]byte, len(b))
	copy(out, b)
	return out
}

// extendArray appends a count and returns the size bytes after it, or nil on failure.
func (p *Parcel) extendArray(count, size int) []byte {
	b := p.extend(word + size)
	if b == nil {
		return nil
	}
	le.PutUint32(b, uint32(count))
	return b[word:]
}

// takeArray consumes a packed array and returns its elements: nil only for null or on failure.
func (p *Parcel) takeArray(elementSize int) []byte {
	n := p.readLength()
	if n < 0 {
		return nil
	}
	b, _ := p.take(n * elementSize)
	return b
}

// readLength reads a length that is not yet checked against the data. It is -1 for null or on
// failure.
func (p *Parcel) readLength() int {
	n := int(p.ReadInt32())
	if n < nullLength {
		p.Malformed("a length is %d", n)
	}
	if p.Err() != nil {
		return nullLength
	}
	return n
}

func (p *Parcel) expectLength(got, want int) bool {
	if got < 0 {
		p.failNull("a fixed-size array")
	} else if got != want {
		p.Malformed("a fixed-size array has %d elements, not %d", got, want)
	}
	return p.Err() == nil
}
