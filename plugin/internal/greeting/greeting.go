// Package greeting tells a host, as the program loads, that what it has started is a plugin. So a plugin that
// then hangs is not taken for some other program. Go initialises a package as soon as its imports allow, and
// with only these, that is before any package that could do much.
package greeting

import (
	"strconv"
	"syscall"
)

const (
	// Env holds the number of the descriptor that leads to the host.
	Env = "GOBINDER_PLUGIN"
	// Text is a plugin's first packet.
	Text = "gobinder plugin"
)

// Socket leads to the host that started this program, or is -1.
var Socket = greet()

func greet() int {
	value, _ := syscall.Getenv(Env)
	fd, err := strconv.Atoi(value)
	if err != nil {
		return -1
	}
	// Neither the variable nor the socket is for this program's children.
	_ = syscall.Unsetenv(Env)
	if kind, err := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_TYPE); err != nil || kind != syscall.SOCK_SEQPACKET {
		return -1
	}
	syscall.CloseOnExec(fd)
	_, _ = syscall.Write(fd, []byte(Text)) // if the host has gone, Serve finds out
	return fd
}
