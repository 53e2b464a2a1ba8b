package shm

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// mapOver replaces the pages of target with the start of fd, in one step as other threads see it.
//
// It maps elsewhere and then moves the result, because a MAP_FIXED that the file's seals refuse has
// already unmapped the target.
func mapOver(target []byte, fd, prot, sharing int) error {
	length := uintptr(len(target))
	from, err := unix.MmapPtr(fd, 0, nil, length, prot, sharing)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	_, err = linux.MremapPtr(from, length, unsafe.Pointer(&target[0]), length, linux.MREMAP_MAYMOVE|linux.MREMAP_FIXED)
	if err != nil {
		_ = unix.MunmapPtr(from, length)
	}
	return os.NewSyscallError("mremap", err)
}

// mapZeros replaces the pages of target with ones that take no memory until written.
func mapZeros(target []byte, prot int) error {
	return mapFixed(target, -1, prot, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
}

// mapFixed is a quicker mapOver. After an error the target may be unmapped, and must not be reused.
func mapFixed(target []byte, fd, prot, flags int) error {
	_, err := unix.MmapPtr(fd, 0, unsafe.Pointer(&target[0]), uintptr(len(target)), prot, flags|unix.MAP_FIXED)
	return os.NewSyscallError("mmap", err)
}
