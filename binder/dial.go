package binder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

// SocketEnv is the environment variable that names the broker's socket.
const SocketEnv = "BINDER_SOCKET"

// DefaultSocket returns $BINDER_SOCKET, else $XDG_RUNTIME_DIR/gobinder/binder.sock, else
// /tmp/gobinder-UID/binder.sock.
func DefaultSocket() string {
	if address := os.Getenv(SocketEnv); address != "" {
		return address
	}
	return userSocket()
}

func userSocket() string {
	if dir := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "gobinder", "binder.sock")
	}
	return fmt.Sprintf("/tmp/gobinder-%d/binder.sock", os.Geteuid())
}

// dial runs the handshake and starts a session.
func (p *Process) dial(ctx context.Context) (*session, error) {
	conn, err := dialSocket(ctx, p.socket)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}

	sock := -1
	if controlErr := raw.Control(func(fd uintptr) {
		if err = p.checkBroker(int(fd)); err == nil {
			sock, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
		}
	}); controlErr != nil || err != nil {
		return nil, errors.Join(controlErr, err)
	}

	// A broker that refuses may have closed already; its answer is still there to read.
	_, _ = conn.Write(wire.Bytes(p.hello()))
	var (
		packet [1024]byte
		n      int
		fds    []int
	)
	if waitErr := raw.Read(func(fd uintptr) bool {
		if n, fds, err = fdpass.ReceiveMessage(int(fd), packet[:]); errors.Is(err, unix.ECONNRESET) {
			n, fds, err = fdpass.ReceiveMessage(int(fd), packet[:])
		}
		return !errors.Is(err, unix.EAGAIN)
	}); waitErr != nil {
		err = errors.Join(ctx.Err(), waitErr)
	}
	var w wire.Welcome
	if err == nil {
		err = readWelcome(&w, packet[:n], len(fds))
	}
	if err != nil {
		fdpass.CloseAll(append(fds, sock))
		if errors.Is(err, io.EOF) {
			err = ErrBrokerGone
		}
		return nil, fmt.Errorf("%w (connecting to %s)", err, p.socket)
	}
	return newSession(p, sock, &w, fds)
}

func dialSocket(ctx context.Context, address string) (*net.UnixConn, error) {
	for {
		conn, err := new(net.Dialer).DialContext(ctx, "unixpacket", address)
		switch {
		case err == nil:
			return conn.(*net.UnixConn), nil
		case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ECONNREFUSED):
			return nil, fmt.Errorf("%w at %s: run binderd, set $%s to the socket of one that runs, or start one in your program with host.Start",
				ErrNoBroker, address, SocketEnv)
		case errors.Is(err, unix.EACCES):
			return nil, fmt.Errorf("%w: %w", ErrRefused, err)
		case !errors.Is(err, unix.EAGAIN):
			return nil, fmt.Errorf("binder: %w", err)
		}
		time.Sleep(firstRetry) // the listen queue is full, and Linux has no way to wait for it without blocking
	}
}

// checkBroker refuses another user's broker at an address where any user could have put one.
func (p *Process) checkBroker(sock int) error {
	if p.socket != userSocket() && !strings.HasPrefix(p.socket, "@") {
		return nil
	}
	who, err := fdpass.PeerCredentials(sock)
	if own := uint32(os.Geteuid()); err == nil && who.UID != own && who.UID != 0 {
		return fmt.Errorf("%w: the socket %s belongs to user %d, permitted: %d or root", ErrRefused, p.socket, who.UID, own)
	}
	return err
}

func (p *Process) hello() *wire.Hello {
	h := &wire.Hello{Magic: wire.Magic, Version: wire.Version}
	if !p.noLanes {
		h.MaxLanesIn, h.MaxLanesOut = uint32(ringbuf.MaxRings()-1), 1<<16 // one ring is the broker's
	}
	if len(os.Args) > 0 {
		copy(h.Name[:], filepath.Base(os.Args[0]))
	}
	return h
}

func readWelcome(w *wire.Welcome, packet []byte, files int) error {
	text := packet[copy(wire.Bytes(w), packet):]
	_, _, overQuota := w.Status.Quota()
	switch {
	case w.Magic != wire.Magic:
		return fmt.Errorf("%w: what listens there is no broker", ErrRefused)
	case w.Version != wire.Version:
		return fmt.Errorf("%w: the broker speaks protocol version %d, this process %d", ErrRefused, w.Version, wire.Version)
	case overQuota || w.Status == wire.NoResources:
		return fmt.Errorf("%w: %w", ErrRefused, brokerError(w.Status, w.Count, w.Limit))
	case w.Status != wire.OK:
		return fmt.Errorf("%w: %q", ErrRefused, text)
	case files != wire.WelcomeFiles:
		return fmt.Errorf("%w: the broker sent %d descriptors, expected %d", ErrProtocol, files, wire.WelcomeFiles)
	}
	return w.Check()
}
