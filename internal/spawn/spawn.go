// Package spawn starts child processes that do not outlive their parent. StartTree answers for all
// that a command goes on to start, and Start for one process that the caller knows.
package spawn

import (
	"errors"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/internal/lines"
	"github.com/gobinder/gobinder/internal/linux"
)

// Start starts cmd, and has the kernel send it orphaned if this process dies first. Each line that
// the child prints goes to output, one call at a time. The channel delivers the result of
// cmd.Wait, after the last line.
func Start(cmd *exec.Cmd, orphaned syscall.Signal, output func(line string)) (<-chan error, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	linux.SetPdeathsig(cmd.SysProcAttr, orphaned)
	printed := &lines.Writer{Emit: output}
	cmd.Stdout, cmd.Stderr = printed, printed
	cmd.WaitDelay = time.Second // a grandchild may keep the pipe open

	started, exited := make(chan error), make(chan error, 1)
	go func() {
		// The signal is sent when the thread that forked ends, and Go ends a thread whose
		// goroutine returns while locked to it. Holding the thread keeps such goroutines off it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err != nil {
			return
		}
		if err = cmd.Wait(); errors.Is(err, exec.ErrWaitDelay) {
			err = nil
		}
		_ = printed.Close() // it cannot fail
		exited <- err
	}()
	return exited, <-started
}
