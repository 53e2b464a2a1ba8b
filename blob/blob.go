// Package blob carries large payloads between processes in memory of their own, written in place by
// the sender and read in place by the receiver.
//
// A blob travels by Parcel.WriteBlob and Parcel.ReadBlob. Whoever makes or reads one releases it;
// sending does not. No sender can make a receiver fault by reading; what else a receiver can rely on
// depends on the blob's [Kind]. Fresh shared memory costs many times a copy, so repeated transfers
// should draw on a [Pool].
package blob

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"

	"github.com/gobinder/gobinder/shm"
)

const (
	// InlineLimit is the largest size that is copied into the parcel and needs no shared memory.
	InlineLimit = 16 << 10
	// MaxSize is the largest blob, and the largest region that a receiver maps.
	MaxSize = 1 << 30
)

var (
	// ErrSize means that a size is negative, above MaxSize, or more than a pool could ever give.
	ErrSize = errors.New("blob: size out of range")
	// ErrReleased means that the blob has been released.
	ErrReleased = errors.New("blob: used after Release")
)

// Kind says where a blob's bytes are and who can change them. Its values are those on the wire.
type Kind int32

const (
	// Inline bytes are copied, so each process has its own.
	Inline Kind = iota
	// Immutable memory is sealed when first sent. Nobody can change it then, not even the sender.
	Immutable
	// Mutable memory can be written by every process that has had the blob.
	Mutable
	// Pooled memory is on loan from the sender's [Pool]. The pool leaves it alone until the receiver
	// releases it, but nothing stops a faulty sender from writing to it at any time.
	Pooled
)

// String returns the kind's name in lower case.
func (k Kind) String() string {
	if k < Inline || k > Pooled {
		return fmt.Sprintf("Kind(%d)", int32(k))
	}
	return [...]string{"inline", "immutable", "mutable", "pooled"}[k]
}

// A Blob is one process's hold on a payload. It is safe for concurrent use. A nil *Blob is the null
// blob: empty, and safe to release.
type Blob struct {
	kind Kind
	size int

	mu      sync.Mutex
	store   store // nil once released
	data    []byte
	cleanup runtime.Cleanup
}

// A store is the memory behind a blob. The blob's lock guards it.
type store interface {
	// export describes data, the blob's bytes, for a process that is to receive them.
	export(data []byte, to Recipient) (Handover, error)
	release()
}

func newBlob(kind Kind, data []byte, s store) *Blob {
	b := &Blob{kind: kind, size: len(data), store: s, data: data[:len(data):len(data)]}
	if kind != Inline {
		b.cleanup = runtime.AddCleanup(b, store.release, s)
	}
	return b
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

// View returns the blob's own memory, or nil after Release. The maker writes the contents there
// before sending. A receiver may write only to an Inline or Mutable blob; other memory is mapped
// read-only.
//
// The garbage collector cannot tell whether the slice is still in use, so from now on only Release
// frees the memory. A slice kept beyond Release shows other bytes, but never faults.
func (b *Blob) View() []byte {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stopCleanup()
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
	if b.store == nil {
		return 0, ErrReleased
	}
	n := shm.Copy(p, b.data[min(offset, int64(b.size)):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Release ends this hold on the payload; parcels and other processes keep theirs. Releasing again
// does nothing. The garbage collector releases a dropped blob only if View was never called.
func (b *Blob) Release() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.store != nil {
		b.stopCleanup()
		b.store.release()
		b.store, b.data = nil, nil
	}
}

func (b *Blob) stopCleanup() {
	b.cleanup.Stop()
	b.cleanup = runtime.Cleanup{}
}
