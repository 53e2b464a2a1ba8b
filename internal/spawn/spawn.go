// Package spawn starts child processes that do not outlive their parent. StartTree answers for all
// that a command goes on to start, and Start for one process that the caller knows.
package spawn

import (
	"bytes"
	"errors"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/internal/linux"
)

// maxLine is where a longer line of output is broken.
const maxLine = 4096

// Start starts cmd, and has the kernel send it orphaned if this process dies first. Each line that
// the child prints goes to output, one call at a time. The channel delivers the result of
// cmd.Wait, after the last line.
func Start(cmd *exec.Cmd, orphaned syscall.Signal, output func(line string)) (<-chan error, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	linux.SetPdeathsig(cmd.SysProcAttr, orphaned)
	lines := &lineWriter{emit: output}
	cmd.Stdout, cmd.Stderr = lines, lines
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
		lines.finish()
		exited <- err
	}()
	return exited, <-started
}

type lineWriter struct {
	emit    func(string)
	partial []byte
}

func (w *lineWriter) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		text, complete := bytes.CutSuffix(piece, []byte("\n"))
		for len(w.partial)+len(text) > maxLine {
			room := maxLine - len(w.partial)
			w.partial, text = append(w.partial, text[:room]...), text[room:]
			w.flush()
		}
		if w.partial = append(w.partial, text...); complete {
			w.flush()
		}
	}
	return len(data), nil
}

func (w *lineWriter) flush() {
	w.emit(string(w.partial))
	w.partial = w.partial[:0]
}

func (w *lineWriter) finish() {
	if len(w.partial) > 0 {
		w.flush()
	}
}
