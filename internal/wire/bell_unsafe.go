package wire

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Ring wakes the broker through an eventfd. The write cannot block or usefully fail.
func Ring(bell int) {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(bell), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}
