//go:build linux

package spawn

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/internal/spawn/keeper"
)

// kept is this end of a keeper.
type kept struct {
	process *os.Process
	reap    func() *os.ProcessState
	control *os.File
	abreast bool // the command was started before its keeper
}

// keepersFail is set once a keeper has failed to load. No command is then started ahead of one.
var keepersFail atomic.Bool

func startKept(ctx context.Context, cmd *exec.Cmd, printed *os.File, grace time.Duration) (holder, int, error) {
	if cmd.SysProcAttr.Ptrace || cmd.SysProcAttr.PidFD != nil {
		return nil, 0, fmt.Errorf("%w: the command asks to be a direct child", errNoKeeper)
	}
	k, err := startKeeper(cmd, printed, grace)
	if err != nil {
		return nil, 0, fmt.Errorf("%w: %w", errNoKeeper, err)
	}
	answered := make(chan struct{})
	defer close(answered)
	// Only a keeper that is stuck is killed, since one that has run the command must live to end it.
	defer context.AfterFunc(ctx, func() {
		select {
		case <-answered:
		case <-time.After(killPatience):
			_ = k.process.Kill() // it may have ended
		}
	})()
	if !k.abreast {
		_, _ = k.control.Write(newRequest(cmd, grace).Encode()) // if this fails, so does the read
	}
	began, result := k.next().Kind == keeper.Starting, k.next()
	if result.Kind == keeper.Started {
		cmd.Process = &os.Process{Pid: result.PID}
		return k, result.PID, nil
	}

	errno, end := syscall.Errno(result.Value), k.close()
	switch {
	case result.Kind != keeper.Failed && ctx.Err() != nil:
		err = context.Cause(ctx)
	case !began && k.abreast:
		keepersFail.Store(true)
		err = fmt.Errorf("its keeper could not start, and ended with %v", end)
	case !began:
		err = fmt.Errorf("%w: it ended with %v", errNoKeeper, end)
	case result.Kind != keeper.Failed:
		err = fmt.Errorf("its keeper ended with %v", end)
	case errno == syscall.EPERM && keeper.Privileged():
		err = fmt.Errorf("%w: the command needs its file capabilities", errNoKeeper)
	default:
		err = &os.PathError{Op: "fork/exec", Path: cmd.Path, Err: errno}
	}
	return nil, 0, err
}

func newRequest(cmd *exec.Cmd, grace time.Duration) *keeper.Request {
	r := &keeper.Request{
		Path: cmd.Path, Dir: cmd.Dir, Args: cmd.Args, Env: cmd.Environ(), Sys: *cmd.SysProcAttr,
		Parent: os.Getpid(), Grace: int64(grace),
	}
	if len(r.Args) == 0 {
		r.Args = []string{r.Path}
	}
	for _, file := range cmd.ExtraFiles {
		r.Extra = append(r.Extra, file != nil)
	}
	return r
}

func startKeeper(cmd *exec.Cmd, printed *os.File, grace time.Duration) (*kept, error) {
	if err := CanStartAgain(); err != nil {
		return nil, err
	}
	if !keepersFail.Load() && isOrdinary(cmd) {
		process, ours, err := prepareKeeper(cmd, printed)
		if err != nil {
			return nil, err
		}
		adopt := keeper.Request{Adopt: true, Parent: os.Getpid(), Grace: int64(grace)}
		p := startAbreast(cmd, process, ours, adopt.Encode())
		if process.ExtraFiles[0].Close(); p != nil {
			reap := func() *os.ProcessState { state, _ := p.Wait(); return state }
			return &kept{process: p, reap: reap, control: ours, abreast: true}, nil
		}
		ours.Close()
	}
	process, ours, err := prepareKeeper(cmd, printed)
	if err != nil {
		return nil, err
	}
	defer process.ExtraFiles[0].Close()
	if err := process.Start(); err != nil {
		ours.Close()
		return nil, err
	}
	reap := func() *os.ProcessState { _ = process.Wait(); return process.ProcessState }
	return &kept{process: process.Process, reap: reap, control: ours}, nil
}

// prepareKeeper returns the keeper's command, whose first extra file is the other end of control.
func prepareKeeper(cmd *exec.Cmd, printed *os.File) (_ *exec.Cmd, control *os.File, err error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	_ = syscall.SetNonblock(pair[0], true) // it is open
	control, theirs := os.NewFile(uintptr(pair[0]), "keeper"), os.NewFile(uintptr(pair[1]), "keeper")

	process := *cmd // with its context, its input and its output
	process.Path, process.Args, process.Dir = OwnBinary, []string{keeper.Name}, ""
	// The command's environment could steer the keeper's loader, which may have more rights than it has.
	process.Env = append(os.Environ(), keeper.Marker+"=1", "GOMAXPROCS=1", "GODEBUG=")
	process.ExtraFiles = append([]*os.File{theirs, printed}, cmd.ExtraFiles...)
	process.SysProcAttr = &syscall.SysProcAttr{
		Setsid:      true,            // out of reach of the terminal, and of signals to this process's group
		Pdeathsig:   syscall.SIGCONT, // in case it was stopped; harmless when only the forking thread ends
		UseCgroupFD: cmd.SysProcAttr.UseCgroupFD, CgroupFD: cmd.SysProcAttr.CgroupFD,
	}
	return &process, control, nil
}

// next returns the zero Report once the keeper has ended.
func (k *kept) next() keeper.Report {
	var data [keeper.ReportSize]byte
	if _, err := io.ReadFull(k.control, data[:]); err != nil {
		return keeper.Report{}
	}
	return keeper.DecodeReport(data)
}

func (k *kept) signal(sig syscall.Signal) {
	// These fail only once the keeper has ended, which wait sees.
	_, _ = k.control.Write([]byte{byte(sig)})
	_ = k.process.Signal(syscall.SIGCONT)
}

func (k *kept) wait(report func(Exit)) error {
	r := k.next()
	for ; r.Kind == keeper.Exited; r = k.next() {
		report(Exit{PID: r.PID, Status: syscall.WaitStatus(r.Value)})
	}
	if end := k.close(); r.Kind != keeper.Empty {
		return fmt.Errorf("its keeper ended with %v", end)
	}
	return nil
}

func (k *kept) close() *os.ProcessState {
	defer k.control.Close() // any sooner, and the keeper would take the program for gone, and discard its output
	return k.reap()         // the reports say more, and come even if something else in this program reaps
}
