// Package sockaddr reaches a broker's socket by its address: a path of any length, or "@name" for an
// abstract one.
package sockaddr

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Network is the broker's kind of socket, as package net names it.
const Network = "unixpacket"

// maxDirect is the longest path, or abstract name, that fits in a sockaddr_un.
const maxDirect = len(unix.RawSockaddrUnix{}.Path) - 1

// IsAbstract reports whether a resolved address has no file.
func IsAbstract(address string) bool { return strings.HasPrefix(address, "@") }

// Resolve checks an address, and returns it in a form that means the same in any working directory.
func Resolve(address string) (string, error) {
	if IsAbstract(address) || strings.HasPrefix(address, "\x00") {
		if n := len(address) - 1; n > maxDirect {
			return "", fmt.Errorf("the name of the abstract socket %q is %d bytes long, and the kernel's limit is %d", address, n, maxDirect)
		}
		return "@" + address[1:], nil
	}
	if strings.Contains(address, "\x00") {
		return "", fmt.Errorf("socket %q has a zero byte in its path", address)
	}
	path := absolute(address)
	if len(path) >= unix.PathMax {
		return "", fmt.Errorf("socket %.60q… is %d bytes long, and the kernel's limit is %d", path, len(path), unix.PathMax-1)
	}
	for name := range strings.SplitSeq(path, "/") {
		if len(name) > unix.NAME_MAX {
			return "", fmt.Errorf("a name in the path of socket %q is %d bytes long, and the kernel's limit is %d", path, len(name), unix.NAME_MAX)
		}
	}
	return path, nil
}

// absolute differs from filepath.Abs in that ".." after a link means what it does to the kernel.
func absolute(path string) string {
	if !filepath.IsAbs(path) {
		dir, err := os.Getwd()
		if err != nil || unix.Access(dir, unix.X_OK) != nil {
			return path // the working directory cannot be reached from the root
		}
		path = dir + "/" + path
	}
	if i := strings.LastIndex(path, "/../"); i >= 0 {
		dir, err := filepath.EvalSymlinks(path[:i+3])
		if err != nil {
			return path
		}
		path = dir + path[i+3:]
	}
	return filepath.Clean(path)
}

// Steps returns each directory on the way to path, from the top, and then path.
func Steps(path string) []string {
	var steps []string
	for i := 1; i < len(path); i++ {
		if path[i] == '/' {
			steps = append(steps, path[:i])
		}
	}
	return append(steps, path)
}
