package driver

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
)

const (
	maxClosers = 64 // threads that may be stuck in close at once
	// closePatience is how long a close may wait before it is interrupted.
	closePatience = time.Millisecond
	// closeGrace is how long a stopping broker waits for closes that no signal ends.
	closeGrace = time.Second
)

// A closer closes descriptors that came from processes, away from the loop. Closing can wait for as
// long as the sender likes: on a socket with SO_LINGER, or on a file whose server does not answer.
type closer struct {
	turns   chan struct{}
	running sync.WaitGroup
}

// discard takes over fds and never waits for them.
func (c *closer) discard(fds []int) {
	var slow []int
	for i, fd := range fds {
		if fd < 0 || isMemoryOrPipe(fd) {
			fdpass.CloseAll(fds[i : i+1])
		} else {
			slow = append(slow, fd)
		}
	}
	if len(slow) > 0 {
		c.start(slow)
	}
}

// isMemoryOrPipe picks out what blobs are made of, which is too frequent to hand over. It avoids
// fstat, which may ask a file's server.
func isMemoryOrPipe(fd int) bool {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	if err != nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0)
	}
	return err == nil
}

func (c *closer) start(fds []int) {
	c.running.Go(func() {
		c.turns <- struct{}{}
		defer func() { <-c.turns }()
		closeImpatiently(fds)
	})
}

// closeImpatiently signals its own thread until it is done. That ends a linger, and the kernel goes on
// sending in the background. The runtime takes SIGURG for its own, and ignores a stray one.
func closeImpatiently(fds []int) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	thread, done := unix.Gettid(), make(chan struct{})
	defer close(done)
	defer time.AfterFunc(closePatience, func() {
		for wait := closePatience; ; wait = min(wait+closePatience, closeGrace) {
			_ = unix.Tgkill(unix.Getpid(), thread, unix.SIGURG) // if the thread has gone, so much the better
			select {
			case <-done:
				return
			case <-time.After(wait):
			}
		}
	}).Stop()
	fdpass.CloseAll(fds)
}

// wait returns when all is closed, or after closeGrace.
func (c *closer) wait() {
	done := make(chan struct{})
	go func() {
		c.running.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(closeGrace):
	}
}
