package wait

import (
	"time"

	"golang.org/x/sys/unix"
)

// PollInput is one [Poller.Poll] for fd to turn readable. A wait in Go's own poller would wake a thread.
// Nothing can interrupt it, so it takes no limit above the default.
func PollInput(fd int, limit time.Duration, bulk int) bool {
	fds := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	return new(NewPoller(min(limit, Default))).Poll(func() bool {
		n, _ := unix.Poll(fds, 0)
		return n > 0
	}, bulk)
}
