//go:build linux

package plugin

import (
	"context"
	"crypto/rand"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/confine"
	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/plugin/internal/greeting"
	"github.com/gobinder/gobinder/plugin/internal/hubaidl"
	"github.com/gobinder/gobinder/plugin/internal/probe"
	"github.com/gobinder/gobinder/servicemanager"
)

// joinByHand is a plugin that does without Serve, and so has its Process to try things with.
func joinByHand() {
	ctx, objects := context.Background(), []*binder.Object{nil}
	conn, _ := sockaddr.Adopt(os.NewFile(uintptr(greeting.Socket), "host"))
	w, invitation, _ := (&Server{Versions: map[int][]*binder.Object{1: objects}}).meet(control{conn})
	proc, err := binder.Connect(ctx, lent.WithInvitation[binder.Option](invitation))
	if err != nil {
		panic(err)
	}
	join := func(ticket string, anchor *binder.Object) error {
		return hubaidl.AsHub(proc.ContextManager()).Join(ctx, ticket, anchor, []string{probe.ProbeDescriptor}, objects)
	}
	objects[0] = callback(func(ctx context.Context, order string) (_ string, err error) {
		switch order {
		case "report":
			_, err = proc.Report(ctx)
		case "become context manager":
			err = proc.BecomeContextManager(ctx, newProber())
		case "list services":
			_, err = servicemanager.New(proc).List(ctx)
		case "join again":
			err = join(w.Ticket, newProber())
		case "join as another":
			err = join(rand.Text(), newProber())
		case "join with the host's object":
			err = join(w.Ticket, proc.ContextManager())
		}
		return fmt.Sprint(err), nil
	}).Object()
	if err := join(w.Ticket, newProber()); err != nil {
		panic(err)
	}
	_, _ = control{conn}.next()
}

func TestAPluginHasNoPrivilege(t *testing.T) {
	other := start(t, role("serve"))
	_, client := startProbe(t, role("by itself"))
	for order, refusal := range map[string]string{
		"report":                      "security error",
		"become context manager":      binder.ErrContextManagerExists.Error(),
		"list services":               "unknown transaction",
		"join again":                  "the host expects no plugin with that ticket",
		"join as another":             "the host expects no plugin with that ticket",
		"join with the host's object": "a plugin's objects must be its own",
	} {
		contains(t, act(t, client, order, ""), refusal)
	}
	check(t, other.Ping(bounded(t)))
}

func TestConfinement(t *testing.T) {
	if err := confine.Available(); err != nil {
		t.Skip(err)
	}
	t.Setenv("SECRET", "the host's")
	readable, writable, hidden := t.TempDir()+"/file", t.TempDir()+"/file", t.TempDir()+"/file"
	for _, path := range []string{readable, hidden} {
		check(t, os.WriteFile(path, []byte("content"), 0o600))
	}
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer tcp.Close()
	local, err := net.Listen("unix", "@plugin-test-"+rand.Text())
	check(t, err)
	defer local.Close()

	sum := sumOf(t, self)
	eachRoute(t, func(t *testing.T) {
		for _, network := range []bool{false, true} {
			c := role("serve")
			c.Confine = &Confinement{ReadOnly: []string{readable}, Writable: []string{filepath.Dir(writable)}, Network: network}
			if network {
				c.SHA256 = sum
			}
			p, client := startProbe(t, c)
			equal(t, "the host's variable", act(t, client, "env", "SECRET"), "")
			for try, allowed := range map[[2]string]bool{
				{"read", readable}: true, {"write", writable}: true, {"dial", "tcp " + tcp.Addr().String()}: network,
				{"read", hidden}: false, {"write", readable}: false, {"dial", "unix " + local.Addr().String()}: false,
			} {
				_, err := client.Act(bounded(t), try[0], try[1])
				equal(t, fmt.Sprintf("whether it may %v (%v)", try, err), err == nil, allowed)
			}
			file, err := os.Open(hidden)
			check(t, err)
			content, err := client.Read(bounded(t), file)
			file.Close()
			check(t, err)
			equal(t, "a file that it is handed", string(content.View()), "content")
			content.Release()
			check(t, p.Close())
		}
	})

	c := role("serve")
	c.Confine = &Confinement{ReadOnly: []string{hidden + ".missing"}}
	_, err = Start(bounded(t), c)
	failed(t, err, fs.ErrNotExist, hidden)
}

var nobody = &syscall.Credential{Uid: 54321, Gid: 54321}

// publicCopy returns a copy of the test binary that any user can run.
func publicCopy(t *testing.T) string {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	dir := t.TempDir()
	content, err := os.ReadFile(self)
	check(t, err)
	check(t, os.WriteFile(dir+"/plugin", content, 0o755))
	check(t, os.Chmod(dir, 0o755))
	check(t, os.Chmod(filepath.Dir(dir), 0o755))
	return dir + "/plugin"
}

func TestAPluginOfAnotherUser(t *testing.T) {
	c := role("serve")
	c.Path, c.User = publicCopy(t), nobody
	_, client := startProbe(t, c)
	equal(t, "its user", act(t, client, "uid", ""), "54321")
	seen, err := client.Relay(bounded(t), callback(func(ctx context.Context, _ string) (string, error) {
		return fmt.Sprint(binder.Caller(ctx).UID, binder.SameUser(ctx)), nil
	}), "", "")
	check(t, err)
	equal(t, "what the host sees", seen, "54321 false")
}

// debug starts a plugin as a developer would, and returns what it prints.
func debug(t *testing.T, name string) (*exec.Cmd, *journal) {
	cmd, log := exec.CommandContext(bounded(t), self, "serve"), newJournal()
	cmd.Env, cmd.Stdout, cmd.Stderr = []string{quickExit, debugEnv + "=" + name}, log, log
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	return cmd, log
}

func TestAttach(t *testing.T) {
	c, log := role("exit"), newJournal() // its Path is not used
	c.Attach, c.Restarts, c.Logger = rand.Text(), 1, log.logger()
	first, _ := debug(t, c.Attach)
	for range 2 { // one host after another
		p, client := startProbe(t, c)
		equal(t, "the pid", act(t, client, "pid", ""), fmt.Sprint(first.Process.Pid))
		equal(t, "the pid that the host knows", p.PID(), first.Process.Pid)
		check(t, p.Close())
	}

	p, client := startProbe(t, c)
	_, err := client.Act(bounded(t), "crash", "boom")
	failed(t, err, ErrCrashed)
	second, printed := debug(t, c.Attach)
	equal(t, "the next pid", act(t, client, "pid", ""), fmt.Sprint(second.Process.Pid))

	// A plugin at a breakpoint holds up neither its callers nor Close for good.
	_, result := inFlight(t, client)
	check(t, second.Process.Signal(syscall.SIGSTOP))
	p.Kill()
	is(t, receive(t, result), ErrCrashed)
	check(t, second.Process.Signal(syscall.SIGCONT))
	check(t, second.Process.Signal(os.Interrupt))
	printed.await(t, "cleaned up")

	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	c.Attach = rand.Text()
	_, err = Start(ctx, c)
	failed(t, err, context.DeadlineExceeded, "no plugin was started with "+debugEnv+"="+c.Attach)
}

func init() {
	// These use the address of root's name as another user.
	roles["stranger listens"] = func() {
		listener, _ := sockaddr.Listen(os.Args[2])
		fmt.Println("listening")
		_, _ = listener.Accept()
		time.Sleep(time.Hour)
	}
	roles["stranger dials"] = func() {
		conn, _ := sockaddr.Dial(os.Args[2])
		packet, err := control{conn}.next()
		fmt.Printf("got %q: %v", packet, err)
	}
}

func TestAttachIsForOneUser(t *testing.T) {
	path := publicCopy(t)
	stranger := func(role, name string) *exec.Cmd {
		address, _ := debugAddress(name)
		cmd := exec.CommandContext(bounded(t), path, role, address)
		cmd.Env, cmd.SysProcAttr = []string{quickExit}, &syscall.SysProcAttr{Credential: nobody}
		return cmd
	}
	name, printed := rand.Text(), newJournal()
	listener := stranger("stranger listens", name)
	listener.Stdout = printed
	check(t, listener.Start())
	t.Cleanup(func() { _ = listener.Wait() })
	printed.await(t, "listening")
	_, err := Start(bounded(t), Config{Attach: name})
	failed(t, err, binder.ErrRefused, "runs as user 54321, permitted: user 0")

	name = rand.Text()
	_, printed = debug(t, name)
	printed.await(t, "waiting for a host")
	out, err := stranger("stranger dials", name).Output()
	check(t, err)
	equal(t, "what a stranger gets", strings.TrimSpace(string(out)), `got "": EOF`)
	printed.await(t, "it runs as user 54321")
}
