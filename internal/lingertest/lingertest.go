//go:build linux

// Package lingertest makes a descriptor that is slow to close, for tests of what a faulty peer may send.
package lingertest

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

// Socket returns a socket whose last close waits for ten minutes, for a listener of the test's own that
// reads nothing.
func Socket(t *testing.T) int {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		t.Skipf("no loopback network: %v", err)
	}
	t.Cleanup(func() { listener.Close() })
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	check(err)
	check(unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: listener.Addr().(*net.TCPAddr).Port}))
	for chunk := make([]byte, 1<<20); err == nil; {
		_, err = unix.SendmsgN(fd, chunk, nil, nil, unix.MSG_DONTWAIT)
	}
	check(unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1, Linger: 600}))
	return fd
}
