//go:build linux && (amd64 || arm64)

package confine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/confine/gate"
	"github.com/gobinder/gobinder/internal/spawn"
	"github.com/gobinder/gobinder/internal/spawn/keeper"
)

// Available returns why no command can be confined, or nil.
func Available() error {
	_, err := probe()
	return err
}

// probe returns the version of Landlock.
func probe() (abi int, err error) {
	if abi, err = landlockVersion(); err != nil {
		return 0, err
	}
	if err := unix.Prctl(unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, 0, 0, 0); !errors.Is(err, unix.EFAULT) { // there is no filter at 0
		return 0, fmt.Errorf("%w: the kernel takes no seccomp filter (CONFIG_SECCOMP_FILTER): %w", ErrUnsupported, err)
	}
	return abi, canStartAgain()
}

func canStartAgain() error {
	if err := spawn.CanStartAgain(); err != nil {
		return fmt.Errorf("%w: this program cannot be started again to do it: %w", ErrUnsupported, err)
	}
	return nil
}

// A launch is one command on its way through the gate.
type launch struct {
	gate.Request
	files []*os.File // the gate's, from descriptor 3
}

func (l *launch) pass(file *os.File) (fd int) {
	l.files = append(l.files, file)
	return 2 + len(l.files)
}

func start(ctx context.Context, cmd *exec.Cmd, o Options) (*spawn.Tree, error) {
	if cmd.Err != nil && o.Program == nil {
		return nil, cmd.Err
	}
	l := &launch{Request: gate.Request{Path: cmd.Path, Args: cmd.Args}, files: slices.Clone(cmd.ExtraFiles)}
	if len(l.Args) == 0 {
		l.Args = []string{cmd.Path}
	}
	if i := slices.IndexFunc(cmd.Env, func(pair string) bool { return strings.Contains(pair, "\x00") }); i >= 0 {
		return nil, fmt.Errorf("environment variable %d contains NUL", i)
	}
	if cmd.Env != nil || o.Policy == nil {
		l.Env = cmd.Environ()
	}
	if o.Program != nil {
		var start [2]byte
		_, _ = o.Program.ReadAt(start[:], 0) // exec says what is wrong with it
		l.Program, l.Script = l.pass(o.Program), string(start[:]) == "#!"
	}
	if o.Policy == nil {
		if err := canStartAgain(); err != nil {
			return nil, err
		}
		return l.run(ctx, cmd, o)
	}

	abi, err := probe()
	if err != nil {
		return nil, err
	}
	path := cmd.Path
	if cmd.Dir != "" && !filepath.IsAbs(path) {
		path = cmd.Dir + "/" + path
	}
	rules, err := newRuleset(abi, o.Policy, path, o.Program)
	if err != nil {
		return nil, err
	}
	defer rules.Close()
	if abi < abiScopes && o.Warn != nil {
		o.Warn("before Linux 6.12 it can signal any process of its user")
	}
	l.Ruleset, l.OwnAccess = l.pass(rules.File), readAccess
	l.Filter = newFilter(abi, o.Policy).encode()
	return l.run(ctx, cmd, o)
}

// gateLog sends the log's variables to the command, and not to the gate.
type gateLog struct {
	spawn.Log
	launch *launch
}

func (g gateLog) Env(pipe *os.File) []string {
	cmd := exec.Cmd{Env: slices.Concat(g.launch.Env, g.Log.Env(pipe))}
	if len(cmd.Env) > 0 {
		g.launch.Env = cmd.Environ() // in which the last of a name wins
	}
	return nil
}

// gateEnvironment has only what this program may need to load. The gate runs as the command's user, whose other
// processes can read it.
func gateEnvironment(control int) []string {
	env := slices.DeleteFunc(os.Environ(), func(pair string) bool { return !strings.HasPrefix(pair, "LD_") })
	return append(env, gate.Marker+"="+strconv.Itoa(control), "GOMAXPROCS=1")
}

func (l *launch) run(ctx context.Context, cmd *exec.Cmd, o Options) (*spawn.Tree, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	_ = unix.SetNonblock(pair[0], true) // it is open
	ours, theirs := os.NewFile(uintptr(pair[0]), "gate"), os.NewFile(uintptr(pair[1]), "gate")
	defer ours.Close()

	// The command's environment comes in the request, or it could steer the gate's loader, which is not confined.
	step := *cmd
	step.Err, step.Path, step.Args = nil, spawn.OwnBinary, []string{"binder-gate"}
	step.Env = gateEnvironment(l.pass(theirs))
	step.ExtraFiles = l.files
	tree, err := spawn.StartLogged(ctx, &step, o.Grace, gateLog{o.Log, l})
	theirs.Close()
	if failed, ok := errors.AsType[*os.PathError](err); ok && failed.Path == spawn.OwnBinary {
		return nil, fmt.Errorf("%s is started by way of this program's own file, which its user must be able to run, in its directory: %w", l.Path, err)
	} else if err != nil {
		return nil, err
	}
	if o.Policy != nil && tree.Unkept != nil {
		err = fmt.Errorf("%w: %w", ErrUnsupported, tree.Unkept)
	} else if err = l.ask(ctx, ours); err == nil {
		cmd.Process = step.Process
		return tree, nil
	}
	for tree.Kill(); ; {
		select {
		case <-tree.Exits():
		case <-tree.Done():
			return nil, err
		}
	}
}

// ask returns nil once the gate has become the command.
func (l *launch) ask(ctx context.Context, control *os.File) error {
	defer context.AfterFunc(ctx, func() { _ = control.SetDeadline(time.Unix(1, 0)) })()
	_, err := control.Write(keeper.Encode(l.Fields))
	var answer []byte
	if err == nil {
		answer, err = io.ReadAll(control)
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil:
		return fmt.Errorf("the process that was to become %s has ended: %w", l.Path, err)
	case len(answer) == 0:
		return nil
	}
	var failure gate.Failure
	keeper.Decode(answer, failure.Fields)
	return l.explain(failure.Step, syscall.Errno(failure.Errno))
}

func (l *launch) explain(step string, errno syscall.Errno) error {
	switch step {
	case gate.StepExec:
		err := &os.PathError{Op: "exec", Path: l.Path, Err: errno}
		if errno == unix.EACCES && l.Ruleset != 0 {
			return fmt.Errorf("%w (it must be executable, and its interpreter or loader must be among the permitted paths)", err)
		}
		return err
	case gate.StepLandlock, gate.StepSeccomp:
		return fmt.Errorf("%w: %s: %w", ErrUnsupported, step, errno)
	}
	return fmt.Errorf("confining %s: %s: %w", l.Path, step, errno)
}
