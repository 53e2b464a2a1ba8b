// Package pidfd watches the process at the other end of a socket. The socket alone does not tell of its
// death while a child that it has forked holds a copy.
package pidfd

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// OfPeer returns a descriptor that turns readable when the process that connected sock's other end, or made
// its listener, has ended. It returns -1 if that is this process, if the kernel cannot give one, or if
// the process has ended already, which it then says.
func OfPeer(sock int) (fd int, ended bool) {
	peer, err := linux.GetsockoptUcred(sock, unix.SOL_SOCKET, linux.SO_PEERCRED)
	if err != nil || int(peer.Pid) == os.Getpid() {
		return -1, false
	}
	if fd, err = unix.GetsockoptInt(sock, unix.SOL_SOCKET, linux.SO_PEERPIDFD); err == nil { // from Linux 6.5
		return fd, false
	}
	return byNumber(int(peer.Pid))
}

// PeerEnded reports whether the process of [OfPeer] is known to have ended.
func PeerEnded(sock int) bool {
	fd, ended := OfPeer(sock)
	if fd < 0 {
		return ended
	}
	defer unix.Close(fd)
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
	return n > 0
}

// byNumber works from Linux 5.3, for a process in this PID namespace. Should the number have been reused,
// the peer is dead, and so nothing that lives is taken for dead.
func byNumber(pid int) (fd int, ended bool) {
	if pid == 0 {
		return -1, false
	}
	fd, err := linux.PidfdOpen(pid, 0)
	if err != nil {
		return -1, errors.Is(err, unix.ESRCH)
	}
	return fd, false
}
