package uplink

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/pidfd"
)

// watchHangup returns a file that turns readable when sock is closed. Go's poller can wait for it with
// no thread, and is not woken by every descriptor that passes, as it would be with sock itself.
func watchHangup(sock int) (*os.File, error) {
	epoll, err := linux.EpollCreate1(linux.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	err = linux.EpollCtl(epoll, linux.EPOLL_CTL_ADD, sock, &linux.EpollEvent{Events: linux.EPOLLRDHUP})
	if err = errors.Join(err, unix.SetNonblock(epoll, true)); err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	return os.NewFile(uintptr(epoll), "broker hang-up"), nil
}

// AwaitEnd returns once Err is not nil.
func (c *Conn) AwaitEnd() {
	defer c.Stop(fault.ErrBrokerGone)
	life, ended := c.brokerProcess()
	defer fdpass.CloseAll([]int{life})
	raw, err := c.hangup.SyscallConn()
	if ended || err != nil {
		return
	}
	// These fail only after Close.
	_ = raw.Control(func(epoll uintptr) {
		_ = linux.EpollCtl(int(epoll), linux.EPOLL_CTL_ADD, life, &linux.EpollEvent{Events: linux.EPOLLIN}) // if there is one
	})
	_ = raw.Read(func(epoll uintptr) bool {
		var event [1]linux.EpollEvent
		n, _ := linux.EpollWait(int(epoll), event[:], 0)
		return n > 0
	})
}

// brokerProcess is [pidfd.OfPeer] for the broker.
func (c *Conn) brokerProcess() (fd int, ended bool) {
	if !c.peerIsBroker || !c.socket.TryHold() {
		return -1, false
	}
	defer c.socket.Release()
	return pidfd.OfPeer(c.socket.fd)
}
