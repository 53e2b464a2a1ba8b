// Package closer closes descriptors that came from peers. Closing one can take as long as its sender
// likes: a socket with SO_LINGER, a file whose server does not answer, a pipe that a splice has locked.
package closer

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
)

const (
	maxWorkers = 64 // threads that may be stuck in close at once
	// patience is how long a close may wait before it is interrupted.
	patience = time.Millisecond
	// grace is how long Wait waits for closes that no signal ends.
	grace = time.Second
)

// A Closer closes descriptors in the background. The zero value is ready, and has no goroutine while
// there is nothing to close. Its methods may run at the same time.
type Closer struct {
	mu      sync.Mutex
	queue   [][]int
	workers int
	idle    chan struct{} // closed by the last worker to leave
}

// Discard takes over the descriptors, but not the slice, and never waits. It skips negative ones.
func (c *Closer) Discard(fds []int) {
	var slow []int
	for i, fd := range fds {
		if fd < 0 || IsMemory(fd) {
			fdpass.CloseAll(fds[i : i+1])
		} else {
			slow = append(slow, fd)
		}
	}
	if len(slow) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue = append(c.queue, slow)
	if c.workers == 0 {
		c.idle = make(chan struct{})
	}
	if c.workers < maxWorkers {
		c.workers++
		go c.work()
	}
}

// IsMemory reports whether fd is a memfd, which closes at once. It avoids fstat, which may ask a file's server.
func IsMemory(fd int) bool {
	_, err := unix.FcntlInt(uintptr(fd), linux.F_GET_SEALS, 0)
	return err == nil
}

func (c *Closer) work() {
	for fds := c.next(); fds != nil; fds = c.next() {
		Impatiently(func() { fdpass.CloseAll(fds) })
	}
}

// next returns nil when the worker is to leave.
func (c *Closer) next() (fds []int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) > 0 {
		fds, c.queue = c.queue[0], c.queue[1:]
		return fds
	}
	c.queue = nil
	if c.workers--; c.workers == 0 {
		close(c.idle)
	}
	return nil
}

// Impatiently runs closing, and signals its own thread until that is done. That ends a linger, and the kernel goes on
// sending in the background. The runtime takes SIGURG for its own, and ignores a stray one.
func Impatiently(closing func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	thread, done := linux.Gettid(), make(chan struct{})
	defer close(done)
	defer time.AfterFunc(patience, func() {
		for wait := patience; ; wait = min(wait+patience, grace) {
			_ = linux.Tgkill(unix.Getpid(), thread, unix.SIGURG) // if the thread has gone, so much the better
			select {
			case <-done:
				return
			case <-time.After(wait):
			}
		}
	}).Stop()
	closing()
}

// Wait returns when all is closed, or after a second if something cannot be.
func (c *Closer) Wait() {
	c.mu.Lock()
	idle := c.idle
	c.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(grace):
		}
	}
}
