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
