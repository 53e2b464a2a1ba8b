package link

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// receiveNow is recvmsg without the sender's address, which costs the library's three allocations. It is for Linux.
func receiveNow(socket uintptr, b, control []byte) (got received) {
	vector := unix.Iovec{Base: &b[0]}
	vector.SetLen(len(b))
	header := unix.Msghdr{Iov: &vector, Iovlen: 1, Control: &control[0]}
	header.SetControllen(len(control))
	n, _, errno := unix.Syscall(unix.SYS_RECVMSG, socket, uintptr(unsafe.Pointer(&header)), unix.MSG_DONTWAIT|linux.MSG_CMSG_CLOEXEC)
	if errno != 0 {
		return received{errno: errno}
	}
	return received{n: int(n), controlLen: int(header.Controllen), flags: int(header.Flags)}
}

// sendNow is write, less the kernel's layer for files and the runtime's for calls that may block. It is for Linux.
func sendNow(socket int, b []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(socket), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
