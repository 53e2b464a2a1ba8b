package binder

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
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

// isPublic reports whether any user could have put a socket at address.
func isPublic(address string) bool { return address == userSocket() || strings.HasPrefix(address, "@") }
