package stream

import (
	"fmt"
	"io"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// A bell is one end of a socket pair by which the two ends of a ring wake each other; no data goes
// through it. A futex would wake sooner, but would take a thread for each blocked Read, and a server
// has one of those for every idle client. This way waiting, deadlines and Close are Go's poller's.
//
// Every system call on it is non-blocking by its own flag, since the peer may share the file's.
type bell struct {
	file *os.File
	raw  syscall.RawConn
	// These are made once, so that waiting allocates nothing.
	receive func(fd uintptr) bool
	send    func(fd uintptr)

	// Only the goroutine that waits uses these.
	rings  [64]byte
	hungUp bool
}

func newBellPair() (own, peer *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|linux.SOCK_NONBLOCK|linux.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "stream bell"), os.NewFile(uintptr(fds[1]), "stream bell"), nil
}

var oneRing = []byte{1}

// newBell checks that file, which may be a peer's choice, is what newBellPair makes.
func newBell(file *os.File) (*bell, error) {
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, err
	}
	var domain, kind int
	err = raw.Control(func(fd uintptr) {
		domain, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, linux.SO_DOMAIN) // 0 if it is no socket
		kind, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TYPE)
	})
	if err != nil || domain != unix.AF_UNIX || kind != unix.SOCK_STREAM || file.SetDeadline(noDeadline) != nil {
		return nil, fmt.Errorf("%w: a bell is not a non-blocking Unix stream socket", errBadOffer)
	}
	b := &bell{file: file, raw: raw}
	b.receive = func(fd uintptr) bool {
		n, errno := recv(fd, b.rings[:])
		if errno == unix.EAGAIN {
			return false
		}
		b.hungUp = errno != 0 || n == 0
		return true
	}
	// If this fails, the peer has rings enough to hear, or has gone.
	b.send = func(fd uintptr) { _ = unix.Send(int(fd), oneRing, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL) }
	return b, nil
}

// check fails if the deadline has passed or the bell is closed. It makes no system call.
func (b *bell) check() error { return b.raw.Read(func(uintptr) bool { return true }) }

// wait returns when the bell rings, which may be an old ring. After a hang-up it returns io.EOF.
func (b *bell) wait() error {
	if !b.hungUp {
		if err := b.raw.Read(b.receive); err != nil {
			return err
		}
	}
	if b.hungUp {
		return io.EOF
	}
	return nil
}

func (b *bell) ring() { _ = b.raw.Control(b.send) }

// hangUp ends every wait at both ends, now and later, whoever else has a copy of the socket.
func (b *bell) hangUp() {
	_ = b.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RDWR) })
}
