package uplink

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/pidfd"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/internal/wait"
)

// listenRetry is how often a full listen queue is tried. Linux has no way to wait for it without
// blocking a thread.
const listenRetry = 5 * time.Millisecond

// orphanPatience is how long a listener whose maker has ended may keep silent. It may have been handed to
// a broker, or be left with a child that a dead one forked.
const orphanPatience = time.Second

func (c *Config) connect(ctx context.Context) (int, error) {
	if c.Invitation != nil {
		return duplicate(c.Invitation)
	}
	for {
		sock, err := sockaddr.Connect(c.Address)
		switch {
		case err == nil && sockaddr.IsImpostor(c.Address, sock):
			_ = unix.Close(sock)
			return -1, fmt.Errorf("%w: the private host at %s has ended, and another process listens there", fault.ErrRefused, c.Address)
		case err == nil:
			return sock, nil
		case !errors.Is(err, unix.EAGAIN):
			return -1, dialError(c.Address, sockaddr.Explain(c.Address, err))
		}
		c.Waiting()
		select {
		case <-time.After(listenRetry):
		case <-ctx.Done():
			return -1, fmt.Errorf("binder: what listens at %s accepts no connections, and its queue is full: %w", c.Address, ctx.Err())
		}
	}
}

// duplicate returns a copy of socket that does not block.
func duplicate(socket *os.File) (int, error) {
	sock, err := unix.FcntlInt(socket.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	runtime.KeepAlive(socket)
	if err != nil {
		return -1, fmt.Errorf("binder: the socket of an invitation: %w", err)
	}
	_ = unix.SetNonblock(sock, true) // it is open
	return sock, nil
}

// await calls read until it reports that sock had something. Making a process's memory takes the broker
// about as long as copying a megabyte.
func (c *Config) await(ctx context.Context, sock int, read func() bool) error {
	if wait.PollInput(sock, c.Spin, 1<<20); read() {
		return nil
	}
	c.Waiting()
	dup, err := unix.FcntlInt(uintptr(sock), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("fcntl", err)
	}
	file := os.NewFile(uintptr(dup), c.Address)
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.SetDeadline(time.Unix(1, 0)) })()
	raw, _ := file.SyscallConn() // fails only for nil
	for {
		if _ = file.SetDeadline(time.Now().Add(orphanPatience)); ctx.Err() != nil { // which may have undone its deadline
			return errors.Join(ctx.Err(), os.ErrDeadlineExceeded)
		}
		if err := raw.Read(func(uintptr) bool { return read() }); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if ctx.Err() == nil && pidfd.PeerEnded(sock) {
			return fmt.Errorf("%w: the process that made the socket has ended, and what holds it does not answer", fault.ErrNoBroker)
		}
	}
}

func dialError(address string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), errors.Is(err, unix.ECONNREFUSED):
		return fmt.Errorf("%w at %s: %w", fault.ErrNoBroker, address, err)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w at %s: %w", fault.ErrRefused, address, err)
	case errors.Is(err, unix.EPROTOTYPE):
		return fmt.Errorf("%w at %s: what listens there is no broker: %w", fault.ErrRefused, address, err)
	}
	return fmt.Errorf("binder: connect to %s: %w", address, err)
}
