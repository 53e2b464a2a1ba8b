//go:build linux

package harness

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// A process is a child as the parent sees it.
type process struct {
	name   string
	role   Role
	cmd    *exec.Cmd
	exited chan struct{}
	words  string // what it wrote to standard error, once it has exited

	// Only for children that take commands.
	stdin    io.Closer
	commands *gob.Encoder
	answers  *gob.Decoder
	stdout   *os.File
}

// start runs cmd, and calls died with the cause when it has ended.
func start(name string, cmd *exec.Cmd, died context.CancelCauseFunc) (*process, error) {
	stderr := new(head)
	cmd.Stderr = stderr
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	p := &process{name: name, cmd: cmd, exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // ProcessState has it
		p.words = strings.TrimSpace(stderr.text.String())
		died(fmt.Errorf("%s: %s", name, cmp.Or(p.words, cmd.ProcessState.String())))
	}()
	return p, nil
}

// startChild runs this executable again as a worker or a keeper.
func startChild(name, kind string, files []*os.File, died context.CancelCauseFunc, env ...string) (*process, error) {
	cmd := exec.Command("/proc/self/exe")
	cmd.Args = []string{os.Args[0], name}
	cmd.Env = append(append(os.Environ(), childEnv+"="+kind), env...)
	cmd.ExtraFiles = files
	cmd.SysProcAttr = diesWithParent()
	if kind == keeperChild {
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	}
	stdout, childStdout, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childStdout.Close()
	cmd.Stdout = childStdout
	stdin, err := cmd.StdinPipe()
	if err != nil {
		stdout.Close()
		return nil, err
	}
	p, err := start(name, cmd, died)
	if err != nil {
		stdout.Close()
		return nil, err
	}
	p.stdin, p.stdout = stdin, stdout
	p.commands, p.answers = gob.NewEncoder(stdin), gob.NewDecoder(stdout)
	return p, nil
}

func diesWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// ask sends c to all of ps, which then work side by side, and gathers their answers.
func ask(ctx context.Context, c command, ps ...*process) ([]answer, error) {
	// A pipe breaks only when its child dies, and that ends ctx with the child's last words.
	failed := func() ([]answer, error) {
		<-ctx.Done()
		return nil, context.Cause(ctx)
	}
	defer context.AfterFunc(ctx, func() {
		for _, p := range ps {
			p.stdout.Close()
		}
	})()
	for _, p := range ps {
		if p.commands.Encode(c) != nil {
			return failed()
		}
	}
	answers := make([]answer, len(ps))
	for i, p := range ps {
		if p.answers.Decode(&answers[i]) != nil {
			return failed()
		}
	}
	return answers, nil
}

func (p *process) wait() {
	<-p.exited
	if p.stdout != nil {
		p.stdout.Close()
	}
}

// head keeps the start of a child's standard error.
type head struct{ text bytes.Buffer }

func (h *head) Write(p []byte) (int, error) {
	const limit = 16 << 10
	h.text.Write(p[:min(len(p), limit-h.text.Len())])
	return len(p), nil
}
