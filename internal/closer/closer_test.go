//go:build linux

package closer

import (
	"errors"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestMemoryIsClosedAtOnce(t *testing.T) {
	var c Closer
	fd := must(unix.MemfdCreate("test", unix.MFD_CLOEXEC))
	c.Discard([]int{-1, fd})
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); !errors.Is(err, unix.EBADF) || c.idle != nil {
		t.Errorf("after Discard: %v; a worker was started: %v", err, c.idle != nil)
	}
	c.Wait()
}

func TestMoreSetsThanWorkersAreAllClosed(t *testing.T) {
	var c Closer
	pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	defer unix.Close(pair[0])
	for range 4 * maxWorkers {
		c.Discard([]int{must(unix.Dup(pair[1]))})
	}
	c.Discard(pair[1:])
	c.Wait()
	if n, err := unix.Read(pair[0], make([]byte, 1)); n != 0 {
		t.Errorf("read %d, %v; want the end of the stream", n, err)
	}
}
