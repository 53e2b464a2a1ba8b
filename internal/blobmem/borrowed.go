package blobmem

import (
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/holes"
	"github.com/gobinder/gobinder/shm"
)

// Borrowed is a region of another process's pool, mapped read-only. It is safe for concurrent use.
type Borrowed struct {
	mapping *shm.Mapping
	refs    atomic.Int64
}

// MapBorrowed maps a peer's [Region.FD] and returns it with one reference. It closes fd on success,
// and otherwise leaves it to the caller. Memory that could fault, or that reading would allocate, is
// [ErrRefused]. No descriptor can make it block.
func MapBorrowed(fd int) (*Borrowed, error) {
	if !isMemfd(fd) { // closing even a duplicate of anything else could block
		return nil, fmt.Errorf("%w: its region is not a memfd", ErrRefused)
	}
	dup, err := duplicate(fd)
	if err != nil {
		return nil, err
	}
	region, err := openRegion(Pooled, dup[0], 0)
	if err != nil {
		return nil, err
	}
	defer region.Close()
	if !holes.None(fd, region.Size()) { // and the seals forbid punching any
		return nil, fmt.Errorf("%w: not all of its region's %d bytes are allocated", ErrRefused, region.Size())
	}
	b, err := newBorrowed(region)
	if err == nil {
		_ = unix.Close(fd)
	}
	return b, err
}

func newBorrowed(region *shm.Region) (*Borrowed, error) {
	mapping, err := region.Map(shm.ReadOnly)
	if err != nil {
		return nil, err
	}
	b := &Borrowed{mapping: mapping}
	b.Hold()
	return b, nil
}

// Bytes returns the whole region. A faulty lender can change it at any moment.
func (b *Borrowed) Bytes() []byte { return b.mapping.Bytes() }

// Hold adds a reference. The caller has one already.
func (b *Borrowed) Hold() { b.refs.Add(1) }

// Release drops a reference. After the last, a slice of the region shows other bytes but never faults.
func (b *Borrowed) Release() {
	if b.refs.Add(-1) == 0 {
		_ = b.mapping.Retire() // on failure the memory stays mapped, which is safe
	}
}

// NewBorrowedBlob returns a Pooled blob of data, which stays valid until e ends: on Release, or when
// the collector finds the blob dropped and never viewed. For that, e must not point to the blob.
func NewBorrowedBlob(data []byte, e Ender) *Blob { return newShared(Pooled, len(data), data, e) }
