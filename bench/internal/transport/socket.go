//go:build linux

package transport

import (
	"errors"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// SocketBuffer is the buffer size that every socket asks for.
const SocketBuffer = 4 << 20

func init() {
	register(overStreams(harness.Transport{
		Name: "unix", Summary: "a Unix stream socket", Kind: harness.Baseline, Blocking: fewConns,
		Prepare: shareUnixSockets,
	}, openSocket))
	register(overStreams(harness.Transport{
		Name: "unix-netconn", Summary: "the same socket through net.Conn, as Go programs usually have it", Kind: harness.Baseline,
		Prepare: shareUnixSockets,
	}, openNetConn))
	register(overStreams(harness.Transport{
		Name: "tcp", Summary: "TCP on the loopback interface", Kind: harness.Baseline, Blocking: fewConns,
		Prepare: shareTCPSockets,
	}, openSocket))
}

func openSocket(env *harness.Env, conn, end int) (io.ReadWriter, error) {
	fd := env.FDs[2*conn+end]
	return openFastest(env, fd, fd)
}

func openNetConn(env *harness.Env, conn, end int) (io.ReadWriter, error) {
	file := os.NewFile(uintptr(env.FDs[2*conn+end]), "socket")
	defer file.Close()
	return net.FileConn(file)
}

func shareUnixSockets(s *harness.Setup) error {
	return repeat(s.Conns(), func() error {
		ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return os.NewSyscallError("socketpair", err)
		}
		s.Share(ends[:]...)
		return errors.Join(enlarge(ends[0]), enlarge(ends[1]))
	})
}

// enlarge asks for large buffers. The kernel grants up to net.core.wmem_max and rmem_max.
func enlarge(socket int) error {
	return os.NewSyscallError("setsockopt", errors.Join(
		unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_SNDBUF, SocketBuffer),
		unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUF, SocketBuffer)))
}

func shareTCPSockets(s *harness.Setup) error {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return harness.Unsupported("no loopback interface: " + err.Error())
	}
	defer listener.Close()
	return repeat(s.Conns(), func() error {
		client, err := net.DialTCP("tcp4", nil, listener.Addr().(*net.TCPAddr))
		if err != nil {
			return harness.Unsupported("no loopback interface: " + err.Error())
		}
		defer client.Close()
		for {
			server, err := listener.AcceptTCP()
			if err != nil {
				return err
			}
			if server.RemoteAddr().String() == client.LocalAddr().String() {
				return errors.Join(shareTCP(s, client), shareTCP(s, server), server.Close())
			}
			server.Close() // a stranger
		}
	})
}

func shareTCP(s *harness.Setup, conn *net.TCPConn) error {
	// Nagle's algorithm merges a flood of oneway messages, and only delays anything else.
	if err := conn.SetNoDelay(!s.Oneway || s.Gap > 0); err != nil {
		return err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var fd int
	if failed := raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) }); failed != nil || err != nil {
		return errors.Join(failed, err)
	}
	err = unix.SetNonblock(fd, false)
	s.Share(fd)
	// Setting a size ends TCP's own tuning, which is better than a small fixed buffer.
	if min(sysctl("net/core/wmem_max"), sysctl("net/core/rmem_max")) >= SocketBuffer {
		err = errors.Join(err, enlarge(fd))
	}
	return err
}
