// Package spill moves a parcel that no buffer has room for, in a sealed memfd of its own.
package spill

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/holes"
	"github.com/gobinder/gobinder/shm"
)

// Write returns a descriptor, which the caller owns, of memory that holds data and can never change.
func Write(data []byte) (int, error) {
	region, err := shm.Create("binder-spill", len(data))
	if err != nil {
		return -1, err
	}
	defer region.Close()
	// write(2) fills fresh pages in about half the time that faulting them in through a mapping takes.
	for done := 0; done < len(data); {
		n, err := unix.Pwrite(region.FD(), data[done:], int64(done))
		if err != nil && !errors.Is(err, unix.EINTR) {
			return -1, fmt.Errorf("writing a parcel of %d bytes to a memfd: %w", len(data), err)
		}
		done += max(n, 0)
	}
	if err := region.SealWrites(); err != nil {
		return -1, err
	}
	return unix.FcntlInt(uintptr(region.FD()), unix.F_DUPFD_CLOEXEC, 0)
}

// Map takes over fd, which came from a peer, and maps it if it holds exactly size unchangeable bytes.
// Reading the mapping allocates none of the pages that the peer left out.
func Map(fd, size int) (*shm.Mapping, error) {
	region, err := shm.Open(fd, size)
	if err != nil {
		return nil, err
	}
	defer region.Close()
	if !region.Immutable() {
		return nil, fmt.Errorf("%w: a parcel's memory is not sealed against writing", shm.ErrBadRegion)
	}
	if region.Size() != size {
		return nil, fmt.Errorf("%w: %d bytes for a parcel of %d", shm.ErrBadRegion, region.Size(), size)
	}
	mapping, err := region.Map(shm.ReadOnly)
	if err != nil || holes.None(fd, size) {
		return mapping, err
	}
	if err := holes.Cover(mapping.Bytes(), fd); err != nil {
		return nil, errors.Join(fmt.Errorf("covering the holes in a parcel of %d bytes: %w", size, err), mapping.Unmap())
	}
	return mapping, nil
}
