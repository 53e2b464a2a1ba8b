package pidfd

import (
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"
)

// Older kernels take this way. The tests in tests/faults take the one that this kernel has.
func TestByNumber(t *testing.T) {
	child := exec.Command("cat")
	input, err := child.StdinPipe()
	if err != nil || child.Start() != nil {
		t.Skip("cannot run cat")
	}
	fd, ended := byNumber(child.Process.Pid)
	defer unix.Close(fd)
	readable := func() bool {
		n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return n > 0
	}
	if ended || readable() {
		t.Error("a live process is taken for dead")
	}
	input.Close()
	if err := child.Wait(); err != nil {
		t.Fatal(err)
	}
	if fd < 0 {
		t.Skip("the kernel has no pidfd")
	}
	if _, ended = byNumber(child.Process.Pid); !ended || !readable() {
		t.Errorf("after its end: found ended %v, readable %v", ended, readable())
	}
	if fd, ended := byNumber(0); fd != -1 || ended {
		t.Error("a process outside the namespace is taken for dead")
	}
}
