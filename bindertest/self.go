package bindertest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

// A child is told what to be by its first argument, and not by the environment, which its own
// children would inherit. The testing package refuses these flags, so no child ever runs the tests.
const (
	childFlag    = "-bindertest.child"
	onDemandFlag = "-bindertest.service" // a child that has no control socket
	controlFD    = 3
)

var (
	registry sync.Map // of func(context.Context, *Self) error
	hasMain  atomic.Bool
)

// Register names a function that tests can start as a child process. Call it from init, or from
// TestMain before [Main].
//
// The function's context ends on [Child.Terminate] or at the end of the test. If it returns an
// error, other than that context's own, the test fails.
func Register(name string, main func(ctx context.Context, self *Self) error) {
	if _, taken := registry.LoadOrStore(name, main); taken {
		panic(fmt.Sprintf("bindertest: child %q is registered twice", name))
	}
}

func init() { Register(brokerChild, runBroker) }

// Main runs the tests, or the child that this process was started to be, and exits. Call it from
// TestMain.
func Main(m *testing.M) {
	RunIfChild()
	os.Exit(m.Run())
}

// RunIfChild is the first half of [Main], for a TestMain that has more to do. In a child it does
// not return.
func RunIfChild() {
	hasMain.Store(true)
	if len(os.Args) < 3 || os.Args[1] != childFlag && os.Args[1] != onDemandFlag {
		return
	}
	if err := runChild(os.Args[2], os.Args[3:], os.Args[1] == childFlag); err != nil {
		fmt.Fprintln(os.Stderr, "failed:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func runChild(name string, args []string, controlled bool) error {
	main, ok := registry.Load(name)
	if !ok {
		return fmt.Errorf("no child is registered as %q; call Register from init, or before Main", name)
	}
	// Never stopped: the test may end while this child is leaving, and its SIGTERM would then kill it.
	ctx, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	self := &Self{args: args}
	if controlled {
		syscall.CloseOnExec(controlFD)
		self.control = newControl(os.NewFile(controlFD, "control"))
		go func() {
			<-self.control.ended
			os.Exit(1) // the test binary is gone, and the kernel's signal was missed
		}()
		_ = self.control.send(message{Begun: true})
	}
	err := main.(func(context.Context, *Self) error)(ctx, self)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	self.mu.Lock()
	defer self.mu.Unlock()
	for _, proc := range slices.Backward(self.procs) {
		if err := proc.Close(); err != nil {
			fmt.Fprintln(os.Stderr, "close a connection:", err)
		}
	}
	return err
}

// Self is what a child knows of itself. Its methods may be called from any goroutine.
type Self struct {
	args    []string
	control *control // nil in a service started on demand

	mu    sync.Mutex
	procs []*binder.Process
}

// Args returns what the test passed with the option [Args].
func (s *Self) Args() []string { return s.args }

// Socket returns the broker's address.
func (s *Self) Socket() string { return binder.DefaultSocket() }

// Connect connects to the broker. The connection is closed when the child's function returns.
func (s *Self) Connect(ctx context.Context, opts ...binder.Option) (*binder.Process, error) {
	proc, err := binder.Connect(ctx, opts...)
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.procs = append(s.procs, proc)
	}
	return proc, err
}

// Serve connects, adds service under name, reports ready, and waits for ctx or the connection to end.
func (s *Self) Serve(ctx context.Context, name string, service *binder.Object, opts ...binder.Option) error {
	proc, err := s.Connect(ctx, opts...)
	if err != nil {
		return err
	}
	if err := servicemanager.New(proc).Add(ctx, name, service); err != nil {
		return err
	}
	s.Ready()
	select {
	case <-ctx.Done():
	case <-proc.Done():
	}
	return nil
}

// Ready lets [System.Start] return.
func (s *Self) Ready() {
	if s.control != nil {
		_ = s.control.send(message{Ready: true}) // if the test is gone, so is this process in a moment
	}
}

// Post sends a message to [Child.Next]. It does not wait for it to be read.
func (s *Self) Post(text string) {
	if s.control != nil {
		_ = s.control.send(message{Text: text})
	}
}

// Next waits for the next message from [Child.Post].
func (s *Self) Next(ctx context.Context) (string, error) {
	if s.control == nil {
		return "", io.EOF
	}
	return s.control.next(ctx)
}
