package parcel

// Limits on an out array, whose length arrives with no data to vouch for it.
const (
	MaxOutLength = 1_000_000 // elements
	MaxOutSize   = 64 << 20  // bytes of memory
)

// maxSpeculation is how many bytes of memory a count may claim, for each byte that remains,
// before its elements have been seen.
const maxSpeculation = 8

// ReadCount reads the count of an array or map whose elements each take at least four bytes of
// their own, and checks that they can all be there. It returns -1 for null or on failure.
func (p *Parcel) ReadCount() int {
	s := p.live()
	n := p.readLength()
	if n < 0 {
		return n
	}
	// Nested counts could each promise the same remaining bytes, so their sum is checked too.
	s.promised += n
	switch {
	case n > p.Remaining()/word:
		p.Malformed("%d elements cannot fit in the %d bytes that remain", n, p.Remaining())
	case s.promised > len(s.data)/word:
		p.Malformed("%d elements in all cannot fit in %d bytes", s.promised, len(s.data))
	default:
		return n
	}
	return nullLength
}

// writeCount writes the count of a slice or map, and reports whether elements are to follow.
func (p *Parcel) writeCount(n int, null bool) bool {
	switch {
	case null:
		p.WriteNull()
	case n > MaxSize:
		p.invalid("%d elements, the limit is %d", n, MaxSize)
	default:
		p.WriteInt32(int32(n))
	}
	return n > 0 && p.Err() == nil
}

// WriteSlice writes an array or typed List, or null for nil. A method expression such as
// (*Parcel).WriteString serves as write. For a fixed-size array a, pass a[:].
//
// Byte arrays are packed, so they need [Parcel.WriteBytes] or [WriteNumbers] instead.
func WriteSlice[T any](p *Parcel, s []T, write func(*Parcel, T)) {
	writeElements(p, s, func(v *T) { write(p, *v) })
}

// ReadSlice reads an array or typed List, or nil for null.
func ReadSlice[T any](p *Parcel, read func(*Parcel) T) []T {
	return readElements(p, func(v *T) { *v = read(p) })
}

// ReadArray fills a fixed-size array. Null and any other length are errors.
func ReadArray[T any](p *Parcel, dst []T, read func(*Parcel) T) {
	if p.expectLength(p.readLength(), len(dst)) {
		for i := 0; i < len(dst) && p.Err() == nil; i++ {
			dst[i] = read(p)
		}
	}
}

// WriteStrings writes an array of Strings, or null for nil.
func (p *Parcel) WriteStrings(s []string) { WriteSlice(p, s, (*Parcel).WriteString) }

// ReadStrings reads an array of Strings, or nil for null. A null element is an error.
func (p *Parcel) ReadStrings() []string { return ReadSlice(p, (*Parcel).ReadString) }

// WriteOutLength writes only the length of s, as a caller does for an out array.
func WriteOutLength[T any](p *Parcel, s []T) {
	if most := maxOutLength[T](); len(s) > most {
		p.invalid("an out array has %d elements, the limit is %d", len(s), most)
	}
	p.writeCount(len(s), s == nil)
}

// ReadOutSlice reads the length of an out array, and returns that many zero values or nil for
// null, within [MaxOutLength] and [MaxOutSize].
func ReadOutSlice[T any](p *Parcel) []T {
	n := p.readLength()
	if most := maxOutLength[T](); n > most {
		p.Malformed("an out array has %d elements, the limit is %d", n, most)
		return nil
	}
	if n < 0 {
		return nil
	}
	return make([]T, n)
}

func maxOutLength[T any]() int { return min(MaxOutLength, MaxOutSize/max(sizeOf[T](), 1)) }

func writeElements[T any](p *Parcel, s []T, write func(*T)) {
	if p.writeCount(len(s), s == nil) {
		for i := 0; i < len(s) && p.Err() == nil; i++ {
			write(&s[i])
		}
	}
}

func readElements[T any](p *Parcel, read func(*T)) []T {
	n := p.ReadCount()
	if n < 0 {
		return nil
	}
	s := make([]T, 0, min(n, maxSpeculation*p.Remaining()/max(sizeOf[T](), 1)))
	mark := p.filesGiven()
	for i := range n {
		var zero T
		s = append(s, zero)
		if read(&s[i]); p.Err() != nil {
			p.dropFiles(mark)
			return nil
		}
	}
	return s
}
