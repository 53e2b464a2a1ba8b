package uplink

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/pidfd"
)

// A hangup is an epoll descriptor that turns readable when the broker is gone. Go's poller can wait for it
// with no thread, and is not woken by every descriptor that passes, as it would be with the socket itself.
type hangup struct {
	fd   int
	once sync.Once
	file *os.File // takes over fd for the first wait
}

func (h *hangup) open(sock int) (err error) {
	if h.fd, err = linux.EpollCreate1(linux.EPOLL_CLOEXEC); err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	if err = linux.EpollCtl(h.fd, linux.EPOLL_CTL_ADD, sock, &linux.EpollEvent{Events: linux.EPOLLRDHUP}); err != nil {
		h.close()
	}
	return os.NewSyscallError("epoll_ctl", err)
}

// await returns once the socket has hung up, life is readable, or h is closed.
func (h *hangup) await(life int) {
	h.once.Do(func() {
		_ = unix.SetNonblock(h.fd, true) // it is open
		h.file = os.NewFile(uintptr(h.fd), "broker hang-up")
	})
	raw, err := h.file.SyscallConn()
	if err != nil || raw.Control(func(epoll uintptr) {
		_ = linux.EpollCtl(int(epoll), linux.EPOLL_CTL_ADD, life, &linux.EpollEvent{Events: linux.EPOLLIN}) // if there is one
	}) != nil {
		return
	}
	_ = raw.Read(func(epoll uintptr) bool { // fails only after close
		var event [1]linux.EpollEvent
		n, _ := linux.EpollWait(int(epoll), event[:], 0)
		return n > 0
	})
}

func (h *hangup) close() {
	h.once.Do(func() { _ = unix.Close(h.fd) })
	_ = h.file.Close() // which may be nil
}

// AwaitEnd returns once Err is not nil.
func (c *Conn) AwaitEnd() {
	defer c.Stop(fault.ErrBrokerGone)
	life, ended := c.brokerProcess()
	defer fdpass.CloseAll([]int{life})
	if !ended {
		c.hangup.await(life)
	}
}

// brokerProcess is [pidfd.OfPeer] for the broker.
func (c *Conn) brokerProcess() (fd int, ended bool) {
	if !c.peerIsBroker || !c.socket.TryHold() {
		return -1, false
	}
	defer c.socket.Release()
	return pidfd.OfPeer(c.socket.fd)
}
