package blobmem

import (
	"bytes"

	"github.com/gobinder/gobinder/internal/linux"
)

// fitsInline is true of every size on a system that has no regions.
func fitsInline(size int) bool { return size <= InlineLimit || !linux.Present }

// New returns a blob of size zeroed bytes: Inline up to InlineLimit, and Immutable above.
func New(size int) (*Blob, error) {
	if err := checkSize(size); err != nil {
		return nil, err
	}
	if fitsInline(size) {
		return newInline(make([]byte, size)), nil
	}
	s, err := createMapped(Immutable, size)
	if err != nil {
		return nil, err
	}
	return s.blob(), nil
}

// From is like [New], with a copy of data as the contents.
func From(data []byte) (*Blob, error) {
	if err := checkSize(len(data)); err != nil {
		return nil, err
	}
	if fitsInline(len(data)) {
		return newInline(bytes.Clone(data)), nil
	}
	region, err := createFilled(blobName, data)
	if err != nil {
		return nil, err
	}
	return newSingle(Immutable, len(data), region, draft).blob(), nil
}

// NewMutable returns a Mutable blob of size zeroed bytes. It is allocated at once, because a receiver
// has no way to share a hole without paying for it.
func NewMutable(size int) (*Blob, error) {
	if err := checkSize(size); err != nil {
		return nil, err
	}
	s, err := createMapped(Mutable, size)
	if err != nil {
		return nil, err
	}
	if err := allocate(s.region, s.mapping); err != nil {
		s.End()
		return nil, err
	}
	return s.blob(), nil
}

func createMapped(kind Kind, size int) (*single, error) {
	region, err := createRegion(blobName, max(size, 1))
	if err != nil {
		return nil, err
	}
	s := newSingle(kind, size, region, draft)
	if err := s.mapRegion(); err != nil {
		s.End()
		return nil, err
	}
	return s, nil
}
