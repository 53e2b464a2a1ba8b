package release

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/spawn"
)

const (
	peerPackage = "./tests/release/peer"
	// patience is longer than a client's own, which can say what it was waiting for.
	patience = 45 * time.Second
)

// A peer is the peer program as built from one tree.
type peer struct{ name, binary string }

func (tr tree) peer(t testing.TB) peer { return peer{tr.name, tr.build(t, peerPackage)} }

// A mix says which build plays each role.
type mix struct{ broker, server, client peer }

func (m mix) String() string {
	return fmt.Sprintf("broker=%s,server=%s,client=%s", m.broker.name, m.server.name, m.client.name)
}

// run plays one scenario in three new processes, and returns the client's result.
func (m mix) run(t testing.TB, route, scenario string) string {
	socket := "@gobinder-release-" + rand.Text()
	defer m.broker.start(t, socket, "broker", route).stop()
	defer m.server.start(t, socket, "server").stop()
	client := m.client.start(t, socket, "client", scenario)
	if !client.wait() {
		t.FailNow()
	}
	return client.result
}

// A process is a running peer. What it prints goes to the test's log.
type process struct {
	t     testing.TB
	label string
	cmd   *exec.Cmd

	exited chan struct{}
	err    error  // set before exited closes
	result string // likewise
}

// start returns once the process has connected, and offers all that its role does.
func (p peer) start(t testing.TB, socket, role string, args ...string) *process {
	proc := &process{t: t, label: role + " (" + p.name + ")", exited: make(chan struct{})}
	proc.cmd = exec.Command(p.binary, append([]string{role}, args...)...)
	proc.cmd.Env = append(os.Environ(), "BINDER_SOCKET="+socket, "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	ready := make(chan struct{})
	setReady := sync.OnceFunc(func() { close(ready) })
	ended, err := spawn.Start(proc.cmd, syscall.SIGKILL, func(line string) {
		if line == "ready" {
			setReady()
		} else if figure, ok := strings.CutPrefix(line, "result "); ok {
			proc.result = figure
		} else {
			fmt.Fprintf(t.Output(), "%s: %s\n", proc.label, line)
		}
	})
	check(t, err)
	go func() {
		proc.err = <-ended
		close(proc.exited)
	}()
	proc.await(ready)
	select {
	case <-ready:
	default:
		t.Fatalf("the %s did not start: %v", proc.label, proc.err)
	}
	return proc
}

// await has a process that is stuck print its goroutines and exit.
func (p *process) await(event <-chan struct{}) {
	select {
	case <-event:
	case <-p.exited:
	case <-time.After(patience):
		p.t.Errorf("the %s is stuck", p.label)
		_ = p.cmd.Process.Signal(syscall.SIGQUIT)
		<-p.exited
	}
}

// wait reports whether the process ended well.
func (p *process) wait() bool {
	if p.await(p.exited); p.err != nil {
		p.t.Errorf("the %s failed: %v", p.label, p.err)
	}
	return p.err == nil
}

func (p *process) stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // fails only once it has ended
	p.wait()
}
