package blobmem

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// A hangup is the read end of a pipe that carries no data, only the news that every copy of its
// write end is closed. The kernel gives that news however the holders went: by closing, by dying, or
// with a message that was never read. Its owner guards it with a lock.
type hangup struct {
	fd      int
	watched *os.File // owns fd once a goroutine waits on it
}

// newPipe returns ends that are non-blocking, as Go's network poller requires.
func newPipe() (readEnd, writeEnd int, err error) {
	var ends [2]int
	if err := linux.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return -1, -1, fmt.Errorf("blob: %w", os.NewSyscallError("pipe2", err))
	}
	// A pipe counts 16 pages against fs.pipe-user-pages-soft, past which all the user's pipes are small.
	_, _ = unix.FcntlInt(uintptr(ends[0]), linux.F_SETPIPE_SZ, 1) // the kernel rounds up to a page
	return ends[0], ends[1], nil
}

func isPipe(fd int) bool {
	_, err := unix.FcntlInt(uintptr(fd), linux.F_GETPIPE_SZ, 0)
	return err == nil
}

// happened polls and never reads: a peer may have put bytes in the pipe, or made it blocking.
func (h *hangup) happened() bool {
	fds := [1]unix.PollFd{{Fd: int32(h.fd)}}
	for {
		if n, err := unix.Poll(fds[:], 0); !errors.Is(err, unix.EINTR) {
			return n > 0
		}
	}
}

// watch runs then on a new goroutine after the hangup or close, or at once if the pipe cannot be
// waited on. Only the first call counts.
func (h *hangup) watch(then func()) {
	if h.watched != nil {
		return
	}
	h.watched = os.NewFile(uintptr(h.fd), "pipe")
	go func() {
		if raw, err := h.watched.SyscallConn(); err == nil {
			_ = raw.Read(func(uintptr) bool { return h.happened() })
		}
		then()
	}()
}

func (h *hangup) close() {
	if h.watched != nil {
		_ = h.watched.Close()
	} else {
		_ = unix.Close(h.fd)
	}
}
