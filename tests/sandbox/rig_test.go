//go:build linux

package sandbox

import (
	"bufio"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
)

// Users that need no account. Each has the group of the same number.
const (
	alice, bob, carol = 41001, 41002, 41003
	subordinate       = 500000 // the first of a container's further ids
	nobody            = 65534
	agentFlag         = "-agent"
)

var everyone = host.Who{Users: []string{"*"}}

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == agentFlag {
		obey()
		return
	}
	goleak.VerifyTestMain(m)
}

// A child is this program, answering each line of its input with a line.
type child struct {
	cmd     *exec.Cmd
	orders  io.Closer
	send    io.Writer
	answers *bufio.Reader
}

func startChild(attr *syscall.SysProcAttr, env ...string) (*child, error) {
	cmd := exec.Command("/proc/self/exe", agentFlag)
	cmd.SysProcAttr, cmd.Stderr, cmd.Dir = attr, os.Stderr, "/"
	cmd.Env = append(append(os.Environ(), "GORACE=atexit_sleep_ms=0"), env...)
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	return &child{cmd, in, in, bufio.NewReader(out)}, cmd.Start()
}

func (c *child) ask(order string) (string, error) {
	fmt.Fprintln(c.send, order)
	answer, err := c.answers.ReadString('\n')
	return strings.TrimSpace(answer), err
}

func (c *child) stop() error {
	c.orders.Close()
	return c.cmd.Wait()
}

// A rig is the agents of one test, which share a socket.
type rig struct {
	t      *testing.T
	socket string
}

func newRig(t *testing.T) rig {
	if text, _ := os.ReadFile("/proc/sys/kernel/overflowuid"); strings.TrimSpace(string(text)) != fmt.Sprint(nobody) {
		t.Skipf("the overflow id is %q", text)
	}
	dir, err := os.MkdirTemp("", "sandbox") // other users cannot enter that of t.TempDir
	if err == nil {
		t.Cleanup(func() { os.RemoveAll(dir) })
		err = os.Chmod(dir, 0o777)
	}
	if err != nil {
		t.Fatal(err)
	}
	return rig{t, filepath.Join(dir, "s")}
}

func (r rig) abstract() rig { return rig{r.t, "@gobinder-test-" + rand.Text()} }

type agent struct {
	t *testing.T
	*child
}

// start starts an agent as the test's own user.
func (r rig) start() agent { return r.startWith(nil) }

func (r rig) startWith(attr *syscall.SysProcAttr) agent {
	r.t.Helper()
	c, err := startChild(attr, binder.SocketEnv+"="+r.socket)
	if err != nil && attr != nil {
		r.t.Skipf("this needs root, or user namespaces: %v", err)
	} else if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() {
		if err := c.stop(); err != nil {
			r.t.Error(err)
		}
	})
	return agent{r.t, c}
}

// as starts an agent in the test's namespace.
func (r rig) as(id uint32, groups ...uint32) agent {
	r.t.Helper()
	return r.startWith(&syscall.SysProcAttr{Credential: &syscall.Credential{Uid: id, Gid: id, Groups: groups}})
}

// in starts an agent as id in a new user namespace, which maps users and groups alike.
func (r rig) in(id uint32, ids ...syscall.SysProcIDMap) agent {
	r.t.Helper()
	return r.startWith(&syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER, UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true,
		Credential: &syscall.Credential{Uid: id, Gid: id},
	})
}

// alone starts an agent as id in a namespace that maps only the test's own user, which needs no root.
func (r rig) alone(id int) agent {
	r.t.Helper()
	return r.startWith(&syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{one(id, os.Geteuid())}, GidMappings: []syscall.SysProcIDMap{one(id, os.Getegid())},
	})
}

// container starts root of a rootless container of alice's.
func (r rig) container() agent {
	r.t.Helper()
	return r.in(0, one(0, alice), syscall.SysProcIDMap{ContainerID: 1, HostID: subordinate, Size: 65536})
}

func one(inside, outside int) syscall.SysProcIDMap {
	return syscall.SysProcIDMap{ContainerID: inside, HostID: outside, Size: 1}
}

// want gives an order, whose answer must have each of the words. One that starts with ! must be absent.
func (a agent) want(order string, words ...string) agent {
	a.t.Helper()
	answer, err := a.ask(order)
	for _, word := range words {
		word, absent := strings.CutPrefix(word, "!")
		if err != nil || strings.Contains(answer, word) == absent {
			a.t.Fatalf("%.40s: got %q (%v), want %q", order, answer, err, words)
		}
	}
	return a
}

// do gives orders that must succeed.
func (a agent) do(orders ...string) agent {
	a.t.Helper()
	for _, order := range orders {
		a.want(order, "!error:")
	}
	return a
}

// hosting returns the order to run a host on which whoever may connect may use any name.
func hosting(c host.Config) string {
	c.Names, c.Lanes.After = append(c.Names, host.NameRule{Match: []string{"*"}, Register: everyone, Find: everyone}), 1
	text, _ := json.Marshal(c)
	return "host " + string(text)
}

var openHost = hosting(host.Config{Connect: everyone})
