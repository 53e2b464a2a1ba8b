package spawn

import (
	"errors"
	"os/exec"
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// A group holds a tree as well as can be done with no keeper: as the process group of a direct child.
type group struct {
	cmd   *exec.Cmd
	ended chan struct{}

	mu     sync.Mutex
	reaped bool // so the group's id may be another's
}

func startGroup(cmd *exec.Cmd) (holder, int, error) {
	cmd.SysProcAttr.Setsid = true
	linux.SetPdeathsig(cmd.SysProcAttr, syscall.SIGTERM)
	g, started := &group{cmd: cmd, ended: make(chan struct{})}, make(chan error)
	go func() {
		runtime.LockOSThread() // as in Start
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			g.reap()
		}
	}()
	if err := <-started; err != nil {
		return nil, 0, err
	}
	return g, cmd.Process.Pid, nil
}

// reap kills what the command leaves behind, while the command's remains still hold the group's id.
func (g *group) reap() {
	defer close(g.ended)
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = linux.Waitid(linux.P_PID, g.cmd.Process.Pid, nil, unix.WEXITED|unix.WNOWAIT, nil)
	}
	if err == nil {
		g.signal(syscall.SIGKILL)
	}
	g.mu.Lock()
	g.reaped = true
	g.mu.Unlock()
	_ = g.cmd.Wait() // wait reads the state
}

func (g *group) signal(sig syscall.Signal) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.reaped {
		_ = syscall.Kill(-g.cmd.Process.Pid, sig) // the tree's patience covers a refusal
		_ = syscall.Kill(-g.cmd.Process.Pid, syscall.SIGCONT)
	}
}

func (g *group) wait(report func(Exit)) error {
	<-g.ended
	if g.cmd.ProcessState == nil {
		return errors.New("something else in this program has reaped it")
	}
	report(Exit{PID: g.cmd.Process.Pid, Status: g.cmd.ProcessState.Sys().(syscall.WaitStatus)})
	return nil
}
