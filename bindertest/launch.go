package bindertest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/spawn"
)

// ownBinary reaches the test binary without passing through its directory, which go test makes
// unreadable to other users.
const ownBinary = "/proc/self/exe"

// A ChildOption changes how a child is started.
type ChildOption func(*launch)

type launch struct {
	args, env    []string
	credential   *syscall.Credential
	pidNamespace bool
}

// Args passes arguments, which the child reads with [Self.Args].
func Args(args ...string) ChildOption { return func(l *launch) { l.args = append(l.args, args...) } }

// Env adds "KEY=value" pairs to the child's environment.
func Env(pairs ...string) ChildOption { return func(l *launch) { l.env = append(l.env, pairs...) } }

// AsUser runs the child with the given ids, which need no account. The broker has to let that user
// in: see [AllowEveryone]. The test is skipped unless it runs as root.
func AsUser(uid, gid uint32, groups ...uint32) ChildOption {
	return func(l *launch) { l.credential = &syscall.Credential{Uid: uid, Gid: gid, Groups: groups} }
}

// InPIDNamespace runs the child as process 1 of a new PID namespace. The test is skipped where the
// system does not allow that.
func InPIDNamespace() ChildOption { return func(l *launch) { l.pidNamespace = true } }

// OnDemand declares a registered child as a service that the broker starts, for [WithConfig]. The
// child must add the name service. The test has no [Child] for it and is not failed by its errors;
// its [Self.Post] goes nowhere.
func OnDemand(service, child string, args ...string) host.Service {
	return host.Service{
		Name:         service,
		Command:      append([]string{ownBinary, onDemandFlag, child}, args...),
		Env:          []string{raceOptions()},
		StartTimeout: patience,
	}
}

// raceOptions spares a child that is built with -race the second that it would sleep at exit.
func raceOptions() string { return "GORACE=atexit_sleep_ms=0 " + os.Getenv("GORACE") }

// Start starts the registered child, and waits until it calls [Self.Ready] or ends without error.
func (s *System) Start(name string, opts ...ChildOption) *Child {
	s.t.Helper()
	child := s.Launch(name, opts...)
	child.awaitReady()
	return child
}

// Run starts the registered child, and waits until it ends without error.
func (s *System) Run(name string, opts ...ChildOption) {
	s.t.Helper()
	if err := s.Launch(name, opts...).Wait(); err != nil {
		s.t.Fatalf("bindertest: %v", err)
	}
}

// Launch starts the registered child, and does not wait for it.
func (s *System) Launch(name string, opts ...ChildOption) *Child {
	s.t.Helper()
	s.requireMain()
	if _, ok := registry.Load(name); !ok {
		s.t.Fatalf("bindertest: no child is registered as %q", name)
	}
	var l launch
	for _, opt := range opts {
		opt(&l)
	}
	if l.credential != nil && os.Geteuid() != 0 {
		s.t.Skip("bindertest: running a child as another user needs root")
	}
	child, err := s.spawn(name, l.command(name, s.Socket()))
	if l.pidNamespace && (errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EINVAL)) {
		s.t.Skipf("bindertest: this system does not let us make a PID namespace: %v", err)
	}
	if l.credential != nil && errors.Is(err, syscall.EACCES) {
		err = fmt.Errorf("%w (another user must be able to run the test binary: is the umask 077?)", err)
	}
	if err != nil {
		s.t.Fatalf("bindertest: start %s: %v", name, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.children = append(s.children, child)
	return child
}

func (s *System) requireMain() {
	s.t.Helper()
	if !hasMain.Load() {
		s.t.Fatal("bindertest: to start children, add: func TestMain(m *testing.M) { bindertest.Main(m) }")
	}
}

func (l *launch) command(name, socket string) *exec.Cmd {
	cmd := exec.Command(ownBinary, append([]string{childFlag, name}, l.args...)...)
	cmd.Args[0] = os.Args[0] // for ps
	cmd.Env = append(append(os.Environ(), raceOptions(), binder.SocketEnv+"="+socket), l.env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: l.credential}
	if l.pidNamespace {
		linux.SetPIDNamespace(cmd.SysProcAttr)
	}
	return cmd
}

func (s *System) spawn(name string, cmd *exec.Cmd) (*Child, error) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|linux.SOCK_CLOEXEC|linux.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "control"), os.NewFile(uintptr(pair[1]), "control")
	defer theirs.Close()
	cmd.ExtraFiles = []*os.File{theirs}

	child := &Child{t: s.t, exited: make(chan struct{})}
	label := sync.OnceValue(func() string { return fmt.Sprintf("%s[%d]", name, cmd.Process.Pid) })
	result, err := spawn.Start(cmd, syscall.SIGKILL, func(line string) {
		child.remember(line)
		s.output(label(), line)
	})
	if err != nil {
		ours.Close()
		return nil, err
	}
	child.label, child.process, child.control = label(), cmd.Process, newControl(ours)
	go child.reap(result)
	return child, nil
}
