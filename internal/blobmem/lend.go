package blobmem

import "fmt"

// Lend returns a new reference to a region, fit for to to see, whose first Len bytes are the blob.
// That is the blob's own if it was taken for to. Any other pooled blob is copied into a region of
// spare, unless a user's pool gave it for another process, which is [ErrWrongRecipient].
//
// It returns nil and no error if the blob must go by [Blob.Export]: it is not pooled, or it needs a
// copy and spare gives no region. Spare may be nil.
func (b *Blob) Lend(to Recipient, spare *Pool) (*Region, error) {
	if b.Kind() != Pooled {
		return nil, nil
	}
	b.mu.Lock()
	r, err := b.regionFor(to)
	if r != nil {
		r.hold()
	}
	b.mu.Unlock()
	if r != nil || err != nil {
		return r, err
	}

	if r = spare.Take(to, b.size); r == nil {
		return nil, nil
	}
	if _, err := b.ReadAt(r.Bytes()[:b.size], 0); err != nil {
		r.Release()
		return nil, err
	}
	return r, nil
}

// regionFor returns a pooled blob's region if to may see it, and nil if to must get a copy: a process
// that was once given a region can watch all that it carries later. The lock is held.
func (b *Blob) regionFor(to Recipient) (*Region, error) {
	r, ours := b.memory.(*heldRegion)
	switch {
	case b.released:
		return nil, ErrReleased
	case !ours || r.recipient == 0:
		return nil, nil
	case r.recipient == to:
		return (*Region)(r), nil
	case r.pool.auto:
		return nil, nil
	}
	return nil, fmt.Errorf("%w: it was taken for %d and is being sent to %d", ErrWrongRecipient, r.recipient, to)
}
