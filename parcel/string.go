package parcel

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

// WriteString writes an AIDL String, in UTF-16. Text that is not valid UTF-8 is an error.
func (p *Parcel) WriteString(s string) {
	st := p.live()
	// Given room, assume ASCII and find out while converting.
	start := len(st.data)
	if end := start + textSize(len(s), 2); end <= st.room {
		if encodeASCII(frameText(st.data[start:end], len(s), 2), stringBytes(s)) {
			st.data = st.data[:end]
			return
		}
	}
	if !p.checkUTF8(s) {
		return
	}
	count := countUnits(s)
	if dst, ok := p.extendText(count, 2); ok && count == len(s) {
		encodeASCII(dst, stringBytes(s))
	} else if ok {
		encodeUTF16(dst, s)
	}
}

// ReadString reads an AIDL String. Null and unpaired surrogates are errors.
func (p *Parcel) ReadString() string {
	units, ok := p.takeText(2)
	if !ok {
		p.failNull("a string")
		return ""
	}
	return p.decodeUTF16(units)
}

// WriteNullableString writes a String, or null for nil.
func (p *Parcel) WriteNullableString(s *string) {
	if s == nil {
		p.WriteNull()
	} else {
		p.WriteString(*s)
	}
}

// ReadNullableString reads a String, or nil for null.
func (p *Parcel) ReadNullableString() *string {
	if p.SkipNull() {
		return nil
	}
	return pointerTo(p, p.ReadString())
}

// WriteString8 writes s in UTF-8. Text that is not valid UTF-8 is an error.
func (p *Parcel) WriteString8(s string) {
	if p.checkUTF8(s) {
		dst, _ := p.extendText(len(s), 1)
		copy(dst, s)
	}
}

// ReadString8 reads what WriteString8 wrote. Null is an error; see [Parcel.SkipNull].
func (p *Parcel) ReadString8() string {
	b, ok := p.takeText(1)
	if !ok {
		p.failNull("a string")
	}
	return p.decodeUTF8(b)
}

// WriteCString writes s in UTF-8 with a terminator and no length, so s may not contain a zero.
func (p *Parcel) WriteCString(s string) {
	if i := strings.IndexByte(s, 0); i >= 0 {
		p.invalid("a C string has a zero at byte %d", i)
	} else if p.checkUTF8(s) {
		if dst := p.extend(len(s) + 1); dst != nil {
			dst[copy(dst, s)] = 0
		}
	}
}

// ReadCString reads what WriteCString wrote.
func (p *Parcel) ReadCString() string {
	st := p.live()
	n := bytes.IndexByte(st.data[st.pos:], 0)
	if n < 0 {
		p.Malformed("a C string has no terminator")
		return ""
	}
	b, ok := p.take(n + 1)
	if !ok {
		return ""
	}
	s, _, _ := strings.Cut(p.decodeUTF8(b[:n]), "\x00") // a peer may have added one since
	return s
}

// WriteInterfaceToken starts a request with the descriptor of the interface that it is meant for.
func (p *Parcel) WriteInterfaceToken(descriptor string) { p.WriteString(descriptor) }

// EnforceInterface reads a request's token. If that is missing or is not descriptor, it fails the
// parcel with an [*InterfaceError]. It returns [Parcel.Err].
func (p *Parcel) EnforceInterface(descriptor string) error {
	s := p.live()
	n := len(descriptor)
	if b, size := s.data[s.pos:], textSize(n, 2); len(b) >= size && int(le.Uint32(b)) == n &&
		le.Uint16(b[word+2*n:]) == 0 && equalASCII(b[word:word+2*n], stringBytes(descriptor)) {
		s.pos += size
		return nil
	}
	return p.enforceAnyInterface(descriptor)
}

// enforceAnyInterface is the slow path: a descriptor that is not ASCII, or a wrong token.
func (p *Parcel) enforceAnyInterface(descriptor string) error {
	if p.Err() != nil {
		return p.Err()
	}
	units, ok := p.takeText(2)
	if ok && equalUTF16(units, descriptor) {
		return nil
	}
	got := shorten(p.decodeUTF16(units))
	p.live().err = nil // an unreadable token is a wrong one too
	p.Fail(&InterfaceError{Want: descriptor, Got: got})
	return p.Err()
}

// textSize is the size of a string of count units, with its length, terminator and filler.
func textSize(count, unitSize int) int { return padded(word + (count+1)*unitSize) }

// frameText writes all of a string but its units into b, and returns the space for those.
func frameText(b []byte, count, unitSize int) []byte {
	le.PutUint32(b, uint32(count))
	le.PutUint32(b[len(b)-word:], 0) // the terminator and the filler are both in the last word
	return b[word : word+count*unitSize]
}

// extendText appends a string's frame and returns the space for its units.
func (p *Parcel) extendText(count, unitSize int) (text []byte, ok bool) {
	b := p.extend(textSize(count, unitSize))
	if b == nil {
		return nil, false
	}
	return frameText(b, count, unitSize), true
}

// takeText consumes a string and returns its units. It is not ok for null or on failure.
func (p *Parcel) takeText(unitSize int) (text []byte, ok bool) {
	count := p.readLength()
	if count < 0 {
		return nil, false
	}
	size := count * unitSize
	b, ok := p.take(size + unitSize)
	if !ok {
		return nil, false
	}
	if b[size]|b[len(b)-1] != 0 {
		p.Malformed("a string of length %d has no terminator", count)
		return nil, false
	}
	return b[:size], true
}

func (p *Parcel) checkUTF8(s string) bool {
	if utf8.ValidString(s) {
		return true
	}
	p.invalid("byte %d of a string is not UTF-8; send binary data as bytes", firstInvalid(s))
	return false
}

// decodeUTF8 checks the copy, not b, which a peer may change.
func (p *Parcel) decodeUTF8(b []byte) string {
	s := string(b)
	if !utf8.ValidString(s) {
		p.Malformed("byte %d of a string is not UTF-8", firstInvalid(s))
		return ""
	}
	return s
}

func firstInvalid(s string) int {
	for i, r := range s {
		if r == utf8.RuneError && !strings.HasPrefix(s[i:], string(utf8.RuneError)) {
			return i
		}
	}
	return -1
}
