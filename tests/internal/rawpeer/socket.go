//go:build linux

package rawpeer

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// T is the part of testing.TB that a child process can supply too.
type T interface {
	watch.T
	Cleanup(func())
}

// A Socket is a connection on which nothing has been said, or one of a lane's.
type Socket struct {
	t  T
	fd int
}

// Dial connects. The socket is closed when the test ends.
func Dial(t T, address string) *Socket {
	t.Helper()
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	s := adopt(t, fd)
	s.must(err)
	s.must(unix.Connect(fd, &unix.SockaddrUnix{Name: address}))
	return s
}

func adopt(t T, fd int) *Socket {
	s := &Socket{t, fd}
	t.Cleanup(s.Close)
	return s
}

func (s *Socket) must(err error) {
	if s.t.Helper(); err != nil {
		s.t.Fatalf("raw peer: %v", err)
	}
}

// Close hangs up, as death would.
func (s *Socket) Close() {
	_ = unix.Shutdown(s.fd, unix.SHUT_RDWR) // a child may hold a copy between fork and exec
	fdpass.CloseAll([]int{s.fd})
	s.fd = -1
}

// Send sends one packet, unless the other end has hung up.
func (s *Socket) Send(packet []byte, fds ...int) {
	s.t.Helper()
	err := fdpass.SendMessage(s.fd, packet, fds)
	for errors.Is(err, unix.EAGAIN) && s.poll(unix.POLLOUT, watch.Patience) {
		err = fdpass.SendMessage(s.fd, packet, fds)
	}
	if !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ECONNRESET) {
		s.must(err)
	}
}

// SendEmpty sends a packet of no bytes, which reads like a hang-up.
func (s *Socket) SendEmpty() { s.must(unix.Send(s.fd, nil, 0)) }

// SendFiles sends descriptors under a token.
func (s *Socket) SendFiles(token uint64, fds ...int) {
	s.t.Helper()
	s.Send(wire.Bytes(&wire.FilePacket{Token: token}), fds...)
}

// Receive waits for one packet.
func (s *Socket) Receive() (packet []byte, fds []int) {
	s.t.Helper()
	s.poll(unix.POLLIN, watch.Patience)
	packet = make([]byte, 1024)
	n, fds, err := fdpass.ReceiveMessage(s.fd, packet)
	if errors.Is(err, unix.ECONNRESET) { // reported once, ahead of what is still queued
		n, fds, err = fdpass.ReceiveMessage(s.fd, packet)
	}
	s.must(err)
	return packet[:n], fds
}

// HungUp reports whether the other end has closed the connection.
func (s *Socket) HungUp() bool { return s.poll(unix.POLLRDHUP, 0) }

// AwaitHangUp fails the test unless the other end closes the connection.
func (s *Socket) AwaitHangUp() {
	if s.t.Helper(); !s.poll(unix.POLLRDHUP, watch.Patience) {
		s.t.Fatalf("the other end has not hung up")
	}
}

func (s *Socket) poll(events int16, limit time.Duration) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: events}}, int(limit.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			return n > 0
		}
	}
}
