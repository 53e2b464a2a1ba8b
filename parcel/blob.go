package parcel

import (
	"errors"

	"github.com/gobinder/gobinder/blob"
)

// WriteBlob writes b, or null for nil: an inline blob by copying its bytes, any other as descriptors
// of its memory. The caller keeps b and may release it at once. A pooled blob must have been taken
// for this parcel's [Parcel.Recipient].
func (p *Parcel) WriteBlob(b *blob.Blob) {
	if b == nil {
		p.WriteNull()
		return
	}
	// The length goes first so that a parcel that cannot be written never seals the blob.
	if p.WriteInt32(int32(b.Len())); p.err != nil {
		return
	}
	h, err := b.Export(p.Recipient())
	if err != nil {
		p.Fail(err)
		return
	}
	p.WriteInt32(int32(h.Kind))
	p.writeRaw(h.Data)
	for _, fd := range h.FDs {
		p.writeFDIndex()
		p.fds = append(p.fds, fd)
	}
}

// ReadBlob reads a blob, or nil for null. The caller releases it, and it outlives the parcel. A blob
// that is not inline can be read once. Memory that is shorter than claimed, or lacks the seals of its
// kind, is [ErrMalformed].
func (p *Parcel) ReadBlob() *blob.Blob {
	size := p.readLength()
	if size < 0 {
		return nil
	}
	h := blob.Handover{Kind: blob.Kind(p.ReadInt32()), Size: size}
	if h.Kind == blob.Inline {
		h.Data, _ = p.take(size)
	}
	for range h.Kind.Descriptors() {
		if fd := p.readFD(); fd >= 0 {
			h.FDs = append(h.FDs, fd)
		}
	}
	// After a failure some data or descriptor is missing, so Import closes the rest and refuses.
	b, err := blob.Import(h)
	if errors.Is(err, blob.ErrRefused) {
		p.Malformed("%w", err)
	}
	if p.Fail(err); p.err != nil {
		b.Release()
		return nil
	}
	return b
}
