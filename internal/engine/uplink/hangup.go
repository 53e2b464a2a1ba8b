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
	fd, life int // life is the broker's pidfd, or -1
	once     sync.Once
	file     *os.File // takes over fd for the first wait
}

func (h *hangup) open(sock int, peerIsBroker bool) (err error) {
	if h.fd, err = linux.EpollCreate1(linux.EPOLL_CLOEXEC); err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	var ended bool
	if h.life = -1; peerIsBroker {
		h.life, ended = pidfd.OfPeer(sock)
	}
	if ended {
		_ = unix.Shutdown(sock, unix.SHUT_RDWR)
	} else if h.life >= 0 {
		_ = linux.EpollCtl(h.fd, linux.EPOLL_CTL_ADD, h.life, &linux.EpollEvent{Events: linux.EPOLLIN}) // or the socket alone tells
	}
	if err = linux.EpollCtl(h.fd, linux.EPOLL_CTL_ADD, sock, &linux.EpollEvent{Events: linux.EPOLLRDHUP}); err != nil {
		h.close()
	}
	return os.NewSyscallError("epoll_ctl", err)
}

func (h *hangup) close() {
	h.once.Do(func() { _ = unix.Close(h.fd) })
	_ = h.file.Close() // which may be nil
	fdpass.CloseAll([]int{h.life})
}

// AwaitEnd returns once Err is not nil.
func (c *Conn) AwaitEnd() {
	h := &c.hangup
	h.once.Do(func() {
		_ = unix.SetNonblock(h.fd, true) // it is open
		h.file = os.NewFile(uintptr(h.fd), "broker hang-up")
	})
	if raw, err := h.file.SyscallConn(); err == nil {
		_ = raw.Read(func(epoll uintptr) bool { // fails only after Close
			var event [1]linux.EpollEvent
			n, _ := linux.EpollWait(int(epoll), event[:], 0)
			return n > 0
		})
	}
	c.Stop(fault.ErrBrokerGone)
}
