package spawn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/lines"
	"github.com/gobinder/gobinder/internal/linux"
)

// errNoKeeper means that the command has not been run, and may yet be run without a keeper.
var errNoKeeper = errors.New("this program cannot be started again as a keeper")

const (
	killPatience  = 3 * time.Second // for what SIGKILL does not end
	drainPatience = time.Second     // for the output's end, which a process outside the tree may hold
)

// A Tree is a command and all that descends from it. None of it outlives this process by more than the
// grace period, however this process ends. Its methods may be called from any goroutine.
type Tree struct {
	// PID is the command's own process.
	PID int
	// Unkept says why there is no keeper, if there is none. Then the tree is only the command's process
	// group, which ends with the command, and if this process is killed, only the command gets SIGTERM.
	Unkept error

	grace  time.Duration
	orders chan syscall.Signal
	exits  chan Exit
	done   chan struct{}
	err    error
}

// An Exit is the end of the command's own process, or of a descendant that had outlived its parent.
type Exit struct {
	PID    int
	Status syscall.WaitStatus
}

// String describes the status as package os does.
func (e Exit) String() string {
	switch {
	case e.Status.CoreDump():
		return fmt.Sprintf("signal: %v (core dumped)", e.Status.Signal())
	case e.Status.Signaled():
		return fmt.Sprintf("signal: %v", e.Status.Signal())
	}
	return fmt.Sprintf("exit status %d", e.Status.ExitStatus())
}

// A holder is the means by which a tree is held: a keeper, or failing that a process group.
type holder interface {
	// signal sends SIGTERM or SIGKILL to the whole tree, and does not block.
	signal(syscall.Signal)
	// wait reports each exit, and returns once the tree is empty.
	wait(report func(Exit)) error
}

// StartTree starts cmd in a session of its own. The context only ends a start that is stuck. Each line that
// the tree prints goes to output, one call at a time, and the tree waits while output does. The caller must
// receive from Exits until Done is closed, and must not wait for cmd.
func StartTree(ctx context.Context, cmd *exec.Cmd, grace time.Duration, output func(line string)) (*Tree, error) {
	return StartLogged(ctx, cmd, grace, plainLog{&lines.Writer{Emit: output}})
}

// A Log takes all that a tree prints, and is closed before the tree is done.
type Log interface {
	io.WriteCloser
	// Env returns the variables that tell the command about the pipe to which it prints.
	Env(pipe *os.File) []string
}

type plainLog struct{ *lines.Writer }

func (plainLog) Env(*os.File) []string { return nil }

// StartLogged is [StartTree] with the output as it comes. If it fails, it has written nothing to log.
func StartLogged(ctx context.Context, cmd *exec.Cmd, grace time.Duration, log Log) (*Tree, error) {
	if err := check(cmd); err != nil {
		return nil, err
	}
	printed, printer, err := outputPipe()
	if err != nil {
		return nil, err
	}
	defer printer.Close()
	cmd.Stdout, cmd.Stderr = printer, printer
	if env := log.Env(printer); env != nil {
		cmd.Env = append(cmd.Environ(), env...)
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	t := &Tree{grace: grace, orders: make(chan syscall.Signal), exits: make(chan Exit), done: make(chan struct{})}
	if cmd.Cancel != nil {
		cmd.Cancel, cmd.WaitDelay = func() error { go t.Stop(); return nil }, 0
	}

	var held holder
	held, t.PID, err = startKept(ctx, cmd, printed, grace)
	if errors.Is(err, errNoKeeper) {
		t.Unkept = err
		held, t.PID, err = startGroup(cmd)
	}
	if err != nil {
		printed.Close()
		close(t.done)
		return nil, err
	}
	go t.run(held, printed, log)
	return t, nil
}

// check finds the faults that exec would report only as a missing program, or not at all.
func check(cmd *exec.Cmd) error {
	if cmd.Err != nil {
		return cmd.Err
	}
	for i, pair := range cmd.Env {
		if _, err := syscall.BytePtrFromString(pair); err != nil {
			return fmt.Errorf("environment variable %d contains NUL", i)
		}
	}
	if cmd.Dir != "" && (cmd.SysProcAttr == nil || cmd.SysProcAttr.Chroot == "") {
		if err := unix.Stat(cmd.Dir, new(unix.Stat_t)); errors.Is(err, unix.ENOENT) {
			return &os.PathError{Op: "chdir", Path: cmd.Dir, Err: err}
		}
	}
	return nil
}

// outputPipe differs from os.Pipe in that the reading end keeps its deadlines when a child is given it.
func outputPipe() (r, w *os.File, err error) {
	var ends [2]int
	if err := linux.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, nil, os.NewSyscallError("pipe2", err)
	}
	_ = unix.SetNonblock(ends[0], true) // it is open
	return os.NewFile(uintptr(ends[0]), "output"), os.NewFile(uintptr(ends[1]), "output"), nil
}

// Exits delivers the end of the command, and of orphans. What is left runs on until it is stopped.
func (t *Tree) Exits() <-chan Exit { return t.exits }

// Done is closed once the tree has ended, after the last exit and the last line.
func (t *Tree) Done() <-chan struct{} { return t.done }

// Err says, after Done, why some of the tree may be left.
func (t *Tree) Err() error { return t.err }

// Stop sends SIGTERM to the whole tree, once, and SIGKILL after the grace period.
func (t *Tree) Stop() { t.order(syscall.SIGTERM) }

// Kill sends SIGKILL to the whole tree.
func (t *Tree) Kill() { t.order(syscall.SIGKILL) }

func (t *Tree) order(sig syscall.Signal) {
	select {
	case t.orders <- sig:
	case <-t.done:
	}
}

func (t *Tree) run(held holder, printed *os.File, log Log) {
	defer close(t.done)
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		defer printed.Close()
		defer log.Close()
		_, _ = io.Copy(log, printed) // it ends at the deadline if not before
	}()
	t.err = t.supervise(held)
	_ = printed.SetReadDeadline(time.Now().Add(drainPatience)) // it may be closed already
	for {
		select {
		case <-t.orders:
		case <-drained:
			return
		}
	}
}

func (t *Tree) supervise(held holder) error {
	ended := make(chan error, 1)
	go func() {
		ended <- held.wait(func(e Exit) {
			select {
			case t.exits <- e:
			case <-t.done:
			}
		})
	}()
	var sent syscall.Signal
	var overdue <-chan time.Time
	for {
		next := syscall.SIGKILL
		select {
		case err := <-ended:
			return err
		case next = <-t.orders:
		case <-overdue:
			if sent == syscall.SIGKILL {
				return errors.New("a process has outlasted SIGKILL: it has become another user's, or is stuck in the kernel")
			}
		}
		if next == sent || sent == syscall.SIGKILL {
			continue
		}
		held.signal(next)
		if sent, overdue = next, time.After(t.grace); sent == syscall.SIGKILL {
			overdue = time.After(killPatience)
		}
	}
}
