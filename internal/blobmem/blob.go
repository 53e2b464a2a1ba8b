// Package blobmem is the memory behind package blob, with the methods that only parcels and lanes
// need. Package blob documents the rest.
//
// A pooled region reaches its receiver in one of two ways: as three descriptors with every hand-over
// ([Region.Descriptors], [Import]), or mapped once and then named by a transport of its own
// ([Borrower], [MapBorrowed]).
package blobmem

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/shm"
)

const (
	// InlineLimit is the largest size that is copied into the parcel.
	InlineLimit = 16 << 10
	// MaxSize is the largest blob, and the largest region that a receiver maps.
	MaxSize = 1 << 30
)

// The errors that package blob exports.
var (
	ErrSize           = errors.New("blob: size out of range")
	ErrReleased       = errors.New("blob: used after Release")
	ErrRefused        = errors.New("blob: refused")
	ErrPoolClosed     = errors.New("blob: pool is closed")
	ErrWrongRecipient = errors.New("blob: pooled blob is for another recipient")
)

// A Recipient names the process that a parcel is bound for. Zero is an unknown process.
type Recipient uint64

// Kind says where a blob's bytes are and who can change them.
type Kind int32

// The kinds, by their values on the wire.
const (
	Inline Kind = iota
	Immutable
	Mutable
	Pooled
)

func (k Kind) String() string {
	if k < Inline || k > Pooled {
		return fmt.Sprintf("Kind(%d)", int32(k))
	}
	return [...]string{"inline", "immutable", "mutable", "pooled"}[k]
}

// An Ender is a hold on the memory behind a blob. End is called once, with no lock of this package
// held. It may be on the collector's goroutine, so it must not wait.
type Ender interface{ End() }

// A Blob is one process's hold on a payload. Its address is never reused, so a stale one is inert.
type Blob struct {
	size int
	kind Kind

	mu       sync.Mutex
	released bool
	data     []byte         // nil if memory is a *single, which maps on demand
	memory   Ender          // nil if Inline; a *single; a *heldRegion; or else a loan from another process
	guard    *collect.Guard // nil once viewed
}

func newInline(data []byte) *Blob {
	return &Blob{kind: Inline, size: len(data), data: data[:len(data):len(data)]}
}

func newShared(kind Kind, size int, data []byte, memory Ender) *Blob {
	return &Blob{kind: kind, size: size, data: data[:len(data):len(data)], memory: memory, guard: arm(kind, size, memory)}
}

func checkSize(size int) error {
	if size < 0 || size > MaxSize {
		return fmt.Errorf("%w: %d bytes, must be 0 to %d", ErrSize, size, MaxSize)
	}
	return nil
}

// Kind returns the blob's kind.
func (b *Blob) Kind() Kind {
	if b == nil {
		return Inline
	}
	return b.kind
}

// Len returns the size in bytes.
func (b *Blob) Len() int {
	if b == nil {
		return 0
	}
	return b.size
}

// View returns the blob's own memory, or nil after Release. The collector then leaves it alone.
func (b *Blob) View() []byte {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.disarm()
	if s, ok := b.memory.(*single); ok {
		return s.view()
	}
	return b.data
}

// ReadAt copies bytes out of the blob, as [io.ReaderAt] describes.
func (b *Blob) ReadAt(p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, fmt.Errorf("blob: offset is %d, must not be negative", offset)
	}
	if b == nil {
		return 0, io.EOF
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	start := int(min(offset, int64(b.size)))
	n := min(len(p), b.size-start)
	if err := b.read(p[:n], start); err != nil {
		return 0, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// read fills p from a range within the blob. The lock is held.
func (b *Blob) read(p []byte, start int) error {
	if b.released {
		return ErrReleased
	}
	if s, ok := b.memory.(*single); ok {
		return s.read(p, start)
	}
	shm.Copy(p, b.data[start:])
	return nil
}

// Release ends this hold on the payload. Releasing again does nothing.
func (b *Blob) Release() {
	if b == nil {
		return
	}
	b.mu.Lock()
	memory := b.memory
	b.disarm()
	b.released, b.memory, b.data = true, nil, nil
	b.mu.Unlock()
	if memory != nil {
		memory.End()
	}
}

func (b *Blob) disarm() {
	b.guard.Disarm()
	b.guard = nil
}
