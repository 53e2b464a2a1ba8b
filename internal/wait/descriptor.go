package wait

import (
	"time"

	"golang.org/x/sys/unix"
)

// PollInput is one [Poller.Poll] for fd to turn readable. A wait in Go's own poller would wake a thread.
func PollInput(fd int, limit time.Duration, bulk int) bool {
	fds := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	return new(NewPoller(limit)).Poll(func() bool {
		n, _ := unix.Poll(fds, 0)
		return n > 0
	}, bulk)
}
