package sockaddr

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/pidfd"
)

// Connect connects to a resolved address, without waiting, and returns a socket that does not block. The
// kernel's errors come bare: see [Explain].
func Connect(address string) (sock int, err error) {
	if !IsAbstract(address) && len(address) > maxDirect {
		var fd int
		if fd, address, err = shorten(address); err != nil {
			return -1, err
		}
		defer unix.Close(fd)
	}
	if sock, err = unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_CLOEXEC|linux.SOCK_NONBLOCK, 0); err != nil {
		return -1, err
	}
	if err = unix.Connect(sock, &unix.SockaddrUnix{Name: address}); err != nil {
		_ = unix.Close(sock)
		return -1, err
	}
	return sock, nil
}

// Dial is [Connect] for package net.
func Dial(address string) (*net.UnixConn, error) {
	sock, err := Connect(address)
	if err != nil {
		return nil, err
	}
	return Adopt(os.NewFile(uintptr(sock), address))
}

// Pair returns two connected sockets of the broker's kind: one for this process, and one to hand to another.
func Pair() (ours *net.UnixConn, theirs *os.File, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	if ours, err = Adopt(os.NewFile(uintptr(pair[0]), "socket")); err != nil {
		_ = unix.Close(pair[1])
		return nil, nil, err
	}
	return ours, os.NewFile(uintptr(pair[1]), "socket"), nil
}

// Adopt takes over a connected Unix socket.
func Adopt(file *os.File) (*net.UnixConn, error) {
	defer file.Close()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, bare(err)
	}
	if conn, ok := conn.(*net.UnixConn); ok {
		return conn, nil
	}
	conn.Close()
	return nil, unix.EPROTOTYPE
}

// Listen is like [Dial]. The file that it makes is closed to other users, and stays when the listener
// is closed.
func Listen(address string) (*net.UnixListener, error) {
	if IsAbstract(address) || len(address) <= maxDirect {
		return listen(address)
	}
	fd, dir, err := shorten(filepath.Dir(address))
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	name := filepath.Join(dir, filepath.Base(address))
	if len(name) <= maxDirect {
		return listen(name)
	}
	// Even the last name is too long. A socket is found by its inode, so a hard link serves.
	temporary := filepath.Join(dir, "."+rand.Text())
	listener, err := listen(temporary)
	if err != nil {
		return nil, err
	}
	defer os.Remove(temporary)
	if err = unix.Link(temporary, name); err == nil {
		return listener, nil
	}
	listener.Close()
	if errors.Is(err, unix.EEXIST) {
		err = unix.EADDRINUSE
	}
	return nil, err
}

func listen(name string) (*net.UnixListener, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		// Linux gives the file the mode that the socket has when it is bound.
		return raw.Control(func(fd uintptr) { _ = unix.Fchmod(int(fd), 0o600) })
	}}
	listener, err := config.Listen(context.Background(), Network, name)
	if err != nil {
		return nil, bare(err)
	}
	listener.(*net.UnixListener).SetUnlinkOnClose(false)
	return listener.(*net.UnixListener), nil
}

// shorten returns a short path that leads where path does, for as long as fd is open.
func shorten(path string) (fd int, short string, err error) {
	if fd, err = unix.Open(path, linux.O_PATH|unix.O_CLOEXEC, 0); err != nil {
		return -1, "", err
	}
	short = fmt.Sprint("/proc/self/fd/", fd)
	if unix.Access(short, unix.F_OK) != nil {
		_ = unix.Close(fd)
		return -1, "", fmt.Errorf("a path of more than %d bytes needs /proc, which is not mounted", maxDirect)
	}
	return fd, short, nil
}

// bare strips the wrapping of package net, which would show a shortened name.
func bare(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}

// Peer returns who listens at the other end of conn, as [identity.Peer] does.
func Peer(conn *net.UnixConn) (who fdpass.Credentials, err error) {
	err = control(conn, func(fd int) (err error) {
		who, err = identity.Peer(fd, false)
		return err
	})
	return who, err
}

// MakerEnded reports whether the process that made the listener which conn has reached is known to have
// ended. The listener may be with a child that it forked, or with a program that it handed it to.
func MakerEnded(conn *net.UnixConn) (ended bool) {
	_ = control(conn, func(fd int) error {
		ended = pidfd.PeerEnded(fd)
		return nil
	})
	return ended
}

func control(conn *net.UnixConn, f func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	if controlErr := raw.Control(func(fd uintptr) { err = f(int(fd)) }); controlErr != nil {
		return controlErr
	}
	return err
}
