package bindertest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// exitPatience is how long a child has to return once its context has ended. It is longer than the
// grace that closing a connection gives to calls in flight.
const exitPatience = 15 * time.Second

// A Child is a process that a test has started.
type Child struct {
	t       testing.TB
	label   string
	process *os.Process
	control *control

	exited   chan struct{}
	err      error  // set before exited closes
	lastLine string // likewise
	killed   atomic.Bool
	reported atomic.Bool // the test has been given err, or failed with it
}

func (c *Child) remember(line string) { c.lastLine = line }

func (c *Child) reap(result <-chan error) {
	if err := <-result; err != nil {
		c.err = fmt.Errorf("%s: %w", c.label, err)
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 1 {
			c.err = fmt.Errorf("%w: %s", c.err, c.lastLine)
		}
	}
	<-c.control.ended
	c.control.socket.Close()
	close(c.exited)
}

// PID returns the child's process id, as the test and the broker see it.
func (c *Child) PID() int { return c.process.Pid }

// Kill sends SIGKILL, and returns once the child is gone. That death does not fail the test.
func (c *Child) Kill() {
	c.t.Helper()
	c.killed.Store(true)
	c.signal(syscall.SIGKILL)
	c.await(c.exited, "die")
}

// Stop sends SIGSTOP, and returns once all the child's threads have stopped.
func (c *Child) Stop() {
	c.t.Helper()
	c.signal(syscall.SIGSTOP)
	err := error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		// WNOWAIT leaves an exit for the goroutine that reaps.
		err = linux.Waitid(linux.P_PID, c.PID(), new(linux.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
	if err != nil {
		c.t.Fatalf("bindertest: %s has ended, and cannot be stopped: %v", c.label, err)
	}
}

// Continue lets a stopped child run again.
func (c *Child) Continue() { c.signal(syscall.SIGCONT) }

// Terminate ends the child's context, and waits until the child has ended without error.
func (c *Child) Terminate() {
	c.t.Helper()
	if err := c.terminate(); err != nil {
		c.t.Fatalf("bindertest: %v", err)
	}
}

// Wait waits for the child to end, and returns how it failed, with the text of its function's error.
// The failure is then the caller's to judge, and no longer fails the test.
func (c *Child) Wait() error {
	c.t.Helper()
	c.await(c.exited, "end")
	c.reported.Store(true)
	return c.err
}

// Post sends a message to [Self.Next]. It does not wait for it to be read.
func (c *Child) Post(text string) {
	c.t.Helper()
	_ = c.control.socket.SetWriteDeadline(time.Now().Add(patience)) // if this fails, so does the send
	if err := c.control.send(message{Text: text}); err != nil {
		c.t.Fatalf("bindertest: post to %s: %v", c.label, err)
	}
}

// Next waits for the next message from [Self.Post].
func (c *Child) Next() string {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	text, err := c.control.next(ctx)
	if errors.Is(err, io.EOF) {
		c.t.Fatalf("bindertest: %s has ended with no more messages (error: %v)", c.label, c.Wait())
	} else if err != nil {
		c.t.Fatalf("bindertest: %s has posted nothing in %v", c.label, patience)
	}
	return text
}

func (c *Child) signal(s syscall.Signal) { _ = c.process.Signal(s) } // fails only once it has ended

func (c *Child) await(event <-chan struct{}, what string) {
	c.t.Helper()
	if !c.within(patience, event) {
		c.t.Fatalf("bindertest: %s did not %s in %v", c.label, what, patience)
	}
}

// within waits for event or the child's end, and reports whether either came.
func (c *Child) within(limit time.Duration, event <-chan struct{}) bool {
	select {
	case <-event:
	case <-c.exited:
	case <-time.After(limit):
		return false
	}
	return true
}

func (c *Child) awaitReady() {
	c.t.Helper()
	if c.await(c.control.ready, "get ready"); closed(c.control.ready) {
		return
	}
	if err := c.Wait(); err != nil {
		c.t.Fatalf("bindertest: before it was ready: %v", err)
	}
}

// terminate ends the child, and returns a failure that the test has neither caused nor seen.
func (c *Child) terminate() error {
	c.Continue()
	c.within(patience, c.control.begun)
	c.signal(syscall.SIGTERM)
	if !c.within(exitPatience, nil) {
		c.signal(syscall.SIGQUIT) // prints its goroutines
		c.within(time.Second, nil)
		c.signal(syscall.SIGKILL)
		<-c.exited
		c.reported.Store(true)
		return fmt.Errorf("%s was still running %v after its context ended", c.label, exitPatience)
	}
	exit, ok := errors.AsType[*exec.ExitError](c.err)
	if c.reported.Swap(true) || ok && c.killed.Load() && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL {
		return nil
	}
	return c.err
}

func (c *Child) cleanUp() {
	if err := c.terminate(); err != nil {
		c.t.Errorf("bindertest: %v", err)
	}
}
