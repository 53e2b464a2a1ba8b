package host

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ErrAlreadyRunning means that something is answering on the socket.
var ErrAlreadyRunning = errors.New("a broker is already running")

const (
	network       = "unixpacket"
	maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1
)

// A socket is one that the host has made itself.
type socket struct {
	listener *net.UnixListener
	address  string
	file     fs.FileInfo // nil for an abstract address
}

func privateAddress() string { return "@gobinder-" + rand.Text() }

// listen makes the socket. It replaces a file that a dead broker has left, and nothing else.
func listen(address string) (*socket, error) {
	abstract := strings.HasPrefix(address, "@")
	if !abstract {
		var err error
		if address, err = filepath.Abs(address); err != nil { // children may start elsewhere
			return nil, err
		}
	}
	if len(address) > maxSocketPath {
		return nil, fmt.Errorf("socket %q is %d bytes long, and the kernel's limit is %d", address, len(address), maxSocketPath)
	}
	if !abstract {
		defer lockDirectory(filepath.Dir(address))()
		if err := removeStale(address); err != nil {
			return nil, err
		}
	}
	listener, err := net.ListenUnix(network, &net.UnixAddr{Net: network, Name: address})
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("%w on %s", ErrAlreadyRunning, address)
	} else if err != nil {
		return nil, err
	}
	s := &socket{listener: listener, address: address}
	if !abstract {
		if s.file, err = os.Lstat(address); err != nil {
			listener.Close()
			return nil, err
		}
		listener.SetUnlinkOnClose(false)
	}
	return s, nil
}

// lockDirectory keeps two brokers that start together from each taking the other's new socket for
// stale. It gives up after a second, since anyone who can read the directory can hold the lock.
func lockDirectory(path string) (unlock func()) {
	dir, err := os.Open(path)
	if err != nil {
		return func() {}
	}
	fd := int(dir.Fd())
	for tries := 0; tries < 100 && errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK); tries++ {
		time.Sleep(10 * time.Millisecond)
	}
	return func() { dir.Close() }
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket", path)
	}
	conn, err := net.Dial(network, path)
	switch {
	case errors.Is(err, unix.ECONNREFUSED):
		return os.Remove(path)
	case err == nil:
		conn.Close()
	case !errors.Is(err, unix.EAGAIN): // which is a listener with a full backlog
		return fmt.Errorf("%s is in use by something else: %w", path, err)
	}
	return fmt.Errorf("%w on %s", ErrAlreadyRunning, path)
}

// ours reports whether the file is still the one that listen made.
func (s *socket) ours() bool {
	if s == nil || s.file == nil {
		return false
	}
	info, err := os.Lstat(s.address)
	return err == nil && os.SameFile(info, s.file)
}

// share opens the file to all users or closes it to them. Admission rests on peer credentials
// either way.
func (s *socket) share(shared bool) error {
	if !s.ours() {
		return nil
	}
	if shared {
		return os.Chmod(s.address, 0o666)
	}
	return os.Chmod(s.address, 0o600)
}

// unlink removes the file. It comes before closing the listener: after that, the path may be a
// successor's.
func (s *socket) unlink() error {
	if !s.ours() {
		return nil
	}
	return os.Remove(s.address)
}
