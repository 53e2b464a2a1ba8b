package parcel

import (
	"fmt"
	"hash/crc32"
)

// A marshalled parcel is a header and then the data. People store these, so a change of layout
// takes a new version, and the old ones stay readable.
const (
	marshalMagic   = "GBPL"
	marshalVersion = 1
	marshalHeader  = 4 * word // magic, version, length of the data, CRC-32 of the data
)

// MarshalBinary returns all the parcel's data in a form that can be stored. Objects and
// descriptors mean nothing outside a running process, so a parcel with any is [ErrInvalidValue].
func (p *Parcel) MarshalBinary() ([]byte, error) {
	if p.Err() != nil {
		return nil, p.Err()
	}
	if len(p.objects())+len(p.fds()) > 0 {
		return nil, fmt.Errorf("%w: cannot marshal a parcel with %d objects and %d descriptors", ErrInvalidValue, len(p.objects()), len(p.fds()))
	}
	out := make([]byte, marshalHeader, marshalHeader+p.Len())
	out = append(out, p.live().data...)
	copy(out, marshalMagic)
	le.PutUint32(out[4:], marshalVersion)
	le.PutUint32(out[8:], uint32(p.Len()))
	le.PutUint32(out[12:], crc32.ChecksumIEEE(out[marshalHeader:]))
	return out, nil
}

// UnmarshalBinary replaces the contents of a writable parcel with a copy of what MarshalBinary
// returned. Damaged input is [ErrMalformed], and leaves the parcel as it was.
func (p *Parcel) UnmarshalBinary(b []byte) error {
	if len(b) < marshalHeader || string(b[:word]) != marshalMagic {
		return fmt.Errorf("%w: a marshalled parcel has a header of %d bytes that starts with %q", ErrMalformed, marshalHeader, marshalMagic)
	}
	version, size, sum, data := le.Uint32(b[4:]), int(le.Uint32(b[8:])), le.Uint32(b[12:]), b[marshalHeader:]
	if version != marshalVersion {
		return fmt.Errorf("%w: a marshalled parcel has version %d, and only %d is known", ErrMalformed, version, marshalVersion)
	}
	if size != len(data) || size%word != 0 {
		return fmt.Errorf("%w: a marshalled parcel claims %d bytes and has %d; both must be the same multiple of %d", ErrMalformed, size, len(data), word)
	}
	if got := crc32.ChecksumIEEE(data); got != sum {
		return fmt.Errorf("%w: a marshalled parcel has checksum %#x, not %#x", ErrMalformed, got, sum)
	}
	p.Reset()
	p.writeRaw(data)
	return p.Err()
}
