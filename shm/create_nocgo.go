//go:build !cgo

package shm

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// maxName is the longest name that memfd_create takes.
const maxName = 249

// createMemfd does what ashmem_create_memfd_region does in C.
func createMemfd(name string, size int) (int, error) {
	fd, err := linux.MemfdCreate(name[:min(len(name), maxName)], linux.MFD_CLOEXEC|linux.MFD_ALLOW_SEALING)
	if err != nil {
		return -1, os.NewSyscallError("memfd_create", err)
	}
	err = os.NewSyscallError("ftruncate", unix.Ftruncate(fd, int64(size)))
	if err == nil {
		err = addSeals(fd, linux.F_SEAL_SHRINK|linux.F_SEAL_GROW)
	}
	if err != nil {
		_ = unix.Close(fd)
		return -1, err
	}
	return fd, nil
}
