package stream

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// recv is recv(2) that never blocks. Package unix has only the form that allocates the sender's address.
func recv(fd uintptr, p []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}
