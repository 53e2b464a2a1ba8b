// Package sockfile is a broker's listening socket. It takes a path only from a program that has ended,
// keeps other brokers off it, and puts the file back when it is deleted or moved.
package sockfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/sockaddr"
)

// ErrAlreadyRunning is host.ErrAlreadyRunning.
var ErrAlreadyRunning = errors.New("a broker is already running")

// A Socket listens at one address. Its methods must not run at the same time.
type Socket struct {
	address string
	changed chan struct{} // holds a token when the file should be looked at
	stop    context.CancelFunc
	keeping sync.WaitGroup

	mu       sync.Mutex // the rest is shared with the goroutine of Keep
	listener *net.UnixListener
	file     *os.File // the socket's, even once deleted; nil for an abstract address
	way      way
	claim    claim
}

// Listen makes the socket at a resolved address. It replaces a socket that nothing listens on, and
// nothing else.
func Listen(address string) (*Socket, error) {
	s := &Socket{address: address, changed: make(chan struct{}, 1), stop: func() {}}
	var err error
	if sockaddr.IsAbstract(address) {
		s.listener, err = listen(address)
	} else if s.way, err = wayTo(address); err != nil {
		err = listenError(address, err)
	} else {
		err = s.makeFile(func(fs.FileInfo) bool { return true })
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func listen(address string) (*net.UnixListener, error) {
	listener, err := sockaddr.Listen(address)
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, occupied(address)
	} else if err != nil {
		return nil, listenError(address, err)
	}
	return listener, nil
}

func listenError(address string, err error) error {
	return fmt.Errorf("cannot listen on %s: %w", address, sockaddr.Explain(address, err))
}

func occupied(address string) error {
	return fmt.Errorf("%w on %s, or another program listens there", ErrAlreadyRunning, address)
}

// makeFile sets the listener and the file, unless it fails.
func (s *Socket) makeFile(mayReplace func(dead fs.FileInfo) bool) error {
	if err := s.claim.take(s.address, s.lookAgain); err != nil {
		return err
	}
	defer lockDirectory(filepath.Dir(s.address))()
	if err := s.removeDead(mayReplace); err != nil {
		return err
	}
	listener, err := listen(s.address)
	if err != nil {
		return err
	}
	file, err := hold(s.address)
	if err == nil && statOf(file).Mode&unix.S_IFMT != unix.S_IFSOCK {
		file.Close()
		err = fmt.Errorf("%s was replaced as soon as it was made", s.address)
	}
	if err != nil {
		listener.Close()
		return err
	}
	s.listener, s.file = listener, file
	return nil
}

// lockDirectory keeps two brokers that start together from each taking the other's new socket for
// dead. It gives up after a second, since anyone who can read the directory can hold the lock.
func lockDirectory(path string) (unlock func()) {
	dir, err := os.OpenFile(path, unix.O_DIRECTORY, 0)
	if err != nil {
		return func() {}
	}
	fd := int(dir.Fd())
	waitBriefly(func() bool { return !errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) })
	return func() { dir.Close() }
}

// waitBriefly reports whether done came true within about a second.
func waitBriefly(done func() bool) bool {
	for range 100 {
		if done() {
			return true
		}
		time.Sleep(10 * time.Millisecond)
	}
	return false
}

func (s *Socket) removeDead(mayReplace func(fs.FileInfo) bool) error {
	path := s.address
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return listenError(path, err)
	}
	if info.Mode().Type() != fs.ModeSocket {
		return sockaddr.NotSocket(path, info)
	}
	conn, err := sockaddr.Dial(path)
	dead := errors.Is(err, unix.ECONNREFUSED)
	if err == nil {
		// A listener may be in use after its maker has ended, but not if that was a broker.
		dead = s.claim.remains && sockaddr.MakerEnded(conn)
		conn.Close()
	}
	switch {
	case dead && mayReplace(info):
		return os.Remove(path)
	case dead:
		return fmt.Errorf("%s is a socket of uid %d", path, ownerOf(info))
	case err != nil && !errors.Is(err, unix.EAGAIN): // which is a listener with a full backlog
		return fmt.Errorf("%s is in use by something else: %w", path, sockaddr.Explain(path, err))
	}
	return occupied(path)
}

// inPlace reports whether the path leads to this socket's file.
func (s *Socket) inPlace() bool { return s.file != nil && isAt(s.file, s.address) }

// SetMode sets the mode of the file, and of any that takes its place. If the file is missing, it also
// prompts another try at putting it back.
func (s *Socket) SetMode(mode uint32) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return nil
	}
	if !s.inPlace() {
		s.lookAgain()
	}
	return chmod(s.file, mode)
}

// Close removes the file, if it is this socket's, and stops listening.
func (s *Socket) Close() (err error) {
	s.stop()
	s.keeping.Wait()
	s.claim.release()
	if s.inPlace() { // before the listener closes: after that, the path may be a successor's
		err = os.Remove(s.address)
	}
	if s.listener != nil {
		s.listener.Close()
	}
	s.file.Close()
	s.way.close()
	return err
}
