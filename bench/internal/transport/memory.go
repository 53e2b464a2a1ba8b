//go:build linux

package transport

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// shareMemory gives the workers a descriptor for size bytes of zeroed memory.
func shareMemory(s *harness.Setup, size int) error {
	fd, err := unix.MemfdCreate("binderbench", unix.MFD_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("memfd_create", err)
	}
	s.Share(fd)
	return os.NewSyscallError("ftruncate", unix.Ftruncate(fd, int64(size)))
}

// mapMemory maps it for the life of the worker.
func mapMemory(fd, size int) ([]byte, error) {
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	return memory, os.NewSyscallError("mmap", err)
}
