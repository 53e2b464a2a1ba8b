package holes

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// mapZeros replaces the pages of target with ones that take no memory until written.
func mapZeros(target []byte, prot int) error {
	const flags = unix.MAP_FIXED | unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_NORESERVE
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(&target[0]), uintptr(len(target)), prot, flags)
	if err == nil {
		_ = unix.Madvise(target, linux.MADV_NOHUGEPAGE) // or one touch could allocate 2 MiB
	}
	return os.NewSyscallError("mmap", err)
}
