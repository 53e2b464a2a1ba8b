//go:build linux && (amd64 || arm64)

package spawn

import (
	"errors"
	"os"
	"os/exec"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/spawn/keeper"
	"github.com/gobinder/gobinder/internal/spawn/script"
)

// isOrdinary reports whether startAbreast can do all that cmd asks for.
func isOrdinary(cmd *exec.Cmd) bool {
	_, isFile := cmd.Stdin.(*os.File)
	return (cmd.Stdin == nil || isFile) && cmd.Cancel == nil && reflect.ValueOf(*cmd.SysProcAttr).IsZero() &&
		!keeper.Privileged() && unix.Access(OwnBinary, unix.X_OK) == nil && vforkWorks()
}

// startAbreast lets the command and its keeper load at the same time, where the one would wait for the other.
// The process that is to be the keeper first starts the command, and only then runs the keeper's program,
// which finds the command's pid on its control socket.
//
// It returns nil if it has not run the command. The usual way then reports whatever is wrong.
func startAbreast(cmd, keeperCmd *exec.Cmd, control *os.File, request []byte) *os.Process {
	input, _ := cmd.Stdin.(*os.File)
	if input == nil {
		var err error
		if input, err = os.Open(os.DevNull); err != nil {
			return nil
		}
		defer input.Close()
	}
	defer runtime.KeepAlive([]any{input, cmd, keeperCmd, control})

	// Each descriptor is first moved above all the others, so that none is overwritten before its use.
	output := cmd.Stdout.(*os.File)
	files := slices.Concat([]*os.File{control}, keeperCmd.ExtraFiles[:2], []*os.File{input, output, output}, cmd.ExtraFiles)
	base := len(files)
	for _, f := range files {
		base = max(base, int(f.Fd())+1)
	}
	var plan planner
	for i, f := range files {
		if f != nil {
			plan.add(unix.SYS_DUP3, n(int(f.Fd())), n(base+i), n(unix.O_CLOEXEC))
		}
	}
	const controlAt, keepersAt, commandsAt = 0, 1, 3
	place := func(from, to int) {
		if files[from] != nil {
			plan.add(unix.SYS_DUP3, n(base+from), n(to), n(0))
		}
	}
	plan.add(unix.SYS_CLOSE_RANGE, n(3), n(-1), n(unix.CLOSE_RANGE_CLOEXEC))
	for fd := range 3 {
		place(commandsAt+fd, fd)
	}
	plan.restoreDefaults()
	plan.detach(keeperCmd.SysProcAttr.Pdeathsig)
	plan.add(unix.SYS_PRCTL, n(unix.PR_SET_CHILD_SUBREAPER), n(1))
	fork := plan.add(unix.SYS_CLONE, n(vfork))
	shared := plan.take()

	for i := range cmd.ExtraFiles {
		place(commandsAt+3+i, 3+i)
	}
	plan.detach(unix.SIGKILL)
	plan.exec(cmd)
	command := plan.take()

	plan.add(unix.SYS_WRITE, n(base+controlAt), script.P(&request[0]), n(len(request)))
	plan.add(unix.SYS_WRITE, n(base+controlAt), script.P(&fork.Result), n(keeper.PIDSize))
	place(keepersAt, keeper.ControlFD)
	place(keepersAt+1, keeper.OutputFD)
	plan.exec(keeperCmd)
	if plan.err != nil {
		return nil
	}
	fork.Child = script.Chain(exitStep(), command...)
	pid := runChild(script.Chain(exitStep(), append(shared, plan.take()...)...))
	if pid <= 0 {
		return nil
	}
	process, _ := os.FindProcess(pid) // it never fails on Linux
	if fork.Result <= 0 || slices.ContainsFunc(command, func(s *script.Step) bool { return s.Result < 0 }) {
		_ = process.Kill() // it has ended, or has no living child
		_, _ = process.Wait()
		return nil
	}
	return process
}

// With these flags the child shares the parent's memory, and the parent waits for its exec or exit.
const vfork = unix.CLONE_VM | unix.CLONE_VFORK | int(unix.SIGCHLD)

const sigsetSize = 8

func n(value int) script.Arg { return script.N(value) }

func exitStep() *script.Step { return script.Call(unix.SYS_EXIT_GROUP, n(127)) }

func setMask(set, old *uint64) *script.Step {
	return script.Call(unix.SYS_RT_SIGPROCMASK, n(unix.SIG_SETMASK), script.P(set), script.P(old), n(sigsetSize))
}

// runChild returns the child's pid once it has run its steps. It begins with every signal blocked, since
// Go's handlers must not run in it.
func runChild(first *script.Step) int {
	old := new(uint64)
	block, fork, unblock := setMask(new(^uint64(0)), old), script.Call(unix.SYS_CLONE, n(vfork)), setMask(old, nil)
	block.Next, fork.Child, fork.Next, fork.Failed = fork, first, unblock, unblock
	script.Run(block)
	return fork.Result
}

// vforkWorks is false under an emulator that gives the child a copy of the memory, and so hides its results.
var vforkWorks = sync.OnceValue(func() bool {
	ask := script.Call(unix.SYS_GETPID)
	pid := runChild(script.Chain(exitStep(), ask, exitStep()))
	if pid <= 0 {
		return false
	}
	process, _ := os.FindProcess(pid)
	_, _ = process.Wait()
	return ask.Result != 0
})

// A planner collects steps.
type planner struct {
	steps []*script.Step
	err   error
}

func (p *planner) add(trap uintptr, args ...script.Arg) *script.Step {
	p.steps = append(p.steps, script.Call(trap, args...))
	return p.steps[len(p.steps)-1]
}

func (p *planner) take() (steps []*script.Step) {
	steps, p.steps = p.steps, nil
	return steps
}

// restoreDefaults undoes what this program has done to its signals, and what Go has done to its file limit.
func (p *planner) restoreDefaults() {
	defaultAction := new([4]uint64)
	for sig := syscall.Signal(1); sig <= 8*sigsetSize; sig++ {
		if sig != unix.SIGKILL && sig != unix.SIGSTOP {
			p.add(unix.SYS_RT_SIGACTION, n(int(sig)), script.P(defaultAction), n(0), n(sigsetSize))
		}
	}
	var now unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &now) == nil && now == (unix.Rlimit{Cur: now.Max - 1, Max: script.FileLimit[1]}) {
		p.add(unix.SYS_PRLIMIT64, n(0), n(unix.RLIMIT_NOFILE), script.P(&script.FileLimit))
	}
}

func (p *planner) detach(atParentsDeath syscall.Signal) {
	p.add(unix.SYS_SETSID)
	p.add(unix.SYS_PRCTL, n(unix.PR_SET_PDEATHSIG), n(int(atParentsDeath)))
}

func (p *planner) exec(cmd *exec.Cmd) {
	args := cmd.Args
	if len(args) == 0 {
		args = []string{cmd.Path}
	}
	paths, err1 := syscall.SlicePtrFromStrings([]string{cmd.Path, cmd.Dir})
	argv, err2 := syscall.SlicePtrFromStrings(args)
	env, err3 := syscall.SlicePtrFromStrings(cmd.Environ())
	if p.err = errors.Join(p.err, err1, err2, err3); p.err != nil {
		return
	}
	if cmd.Dir != "" {
		p.add(unix.SYS_CHDIR, script.P(paths[1]))
	}
	p.steps = append(p.steps, setMask(new(uint64), nil))
	p.add(unix.SYS_EXECVE, script.P(paths[0]), script.P(&argv[0]), script.P(&env[0]))
}
