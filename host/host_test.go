package host_test

import (
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func start(t *testing.T, config host.Config) *host.Host {
	t.Helper()
	config.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	h := must(host.Start(within(t), config))(t)
	t.Cleanup(func() { h.Close() })
	return h
}

func connect(t *testing.T, h *host.Host) *binder.Process {
	t.Helper()
	proc := must(h.Connect(within(t)))(t)
	t.Cleanup(func() { proc.Close() })
	return proc
}

// socketPath is short enough for package net, however long $TMPDIR is.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("/tmp", "host"))(t)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func wantText(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("error = %v, want it to say %q", err, want)
	}
}

func TestCloseLeavesNothing(t *testing.T) {
	cycle := func() (descriptors int) {
		h := start(t, host.Config{})
		proc := connect(t, h)
		check(t, h.Close())
		check(t, h.Close())
		<-h.Done()
		if err := proc.ContextManager().Ping(within(t)); !errors.Is(err, binder.ErrBrokerGone) {
			t.Errorf("a call after Close: %v", err)
		}
		check(t, proc.Close())
		if _, err := h.Connect(within(t)); !errors.Is(err, binder.ErrNoBroker) || !strings.HasPrefix(h.Socket(), "@") {
			t.Errorf("connecting to %s after Close: %v", h.Socket(), err)
		}
		return len(must(os.ReadDir("/proc/self/fd"))(t))
	}
	if before, after := cycle(), cycle(); after > before {
		t.Errorf("%d descriptors became %d", before, after)
	}
}

func TestCommandFindsTheHost(t *testing.T) {
	t.Setenv(binder.SocketEnv, "elsewhere")
	h := start(t, host.Config{})
	if got := string(must(h.Command(within(t), "sh", "-c", `printf %s "$BINDER_SOCKET"`).Output())(t)); got != h.Socket() {
		t.Errorf("the child was given %q, want %q", got, h.Socket())
	}
}

func TestAnEarlyClientFindsTheManagerInPlace(t *testing.T) {
	ctx, path := within(t), socketPath(t)
	var early sync.WaitGroup
	defer early.Wait()
	early.Go(func() {
		proc, err := binder.Connect(ctx, binder.WithSocket(path))
		for errors.Is(err, binder.ErrNoBroker) {
			proc, err = binder.Connect(ctx, binder.WithSocket(path))
		}
		if err != nil {
			t.Error(err)
			return
		}
		defer proc.Close()
		if err := proc.BecomeContextManager(ctx, newGuarded()); !errors.Is(err, binder.ErrContextManagerExists) {
			t.Errorf("BecomeContextManager = %v", err)
		}
	})
	start(t, host.Config{Socket: path})
}

func TestOneOfManyReplacesAStaleSocket(t *testing.T) {
	ctx, path := within(t), socketPath(t)
	stale := must(net.ListenUnix("unixpacket", &net.UnixAddr{Name: path}))(t)
	stale.SetUnlinkOnClose(false)
	check(t, stale.Close())

	var starting sync.WaitGroup
	var winner atomic.Pointer[host.Host]
	for range 8 {
		starting.Go(func() {
			h, err := host.Start(ctx, host.Config{Socket: path})
			if err == nil && !winner.CompareAndSwap(nil, h) || err != nil && !errors.Is(err, host.ErrAlreadyRunning) {
				t.Errorf("Start = %v, want one success and the rest refused", err)
			}
		})
	}
	if starting.Wait(); winner.Load() == nil {
		t.Fatal("none started")
	}
	check(t, connect(t, winner.Load()).ContextManager().Ping(ctx))
	check(t, winner.Load().Close())
	if left := must(os.ReadDir(filepath.Dir(path)))(t); len(left) > 0 {
		t.Errorf("Close left %v", left)
	}
}

func TestWhatIsNotOursIsLeftAlone(t *testing.T) {
	ctx, path := within(t), socketPath(t)
	h := start(t, host.Config{Socket: path})
	check(t, os.Remove(path))
	check(t, os.WriteFile(path, []byte("data"), 0o600))
	check(t, h.Close())
	_, err := host.Start(ctx, host.Config{Socket: path})
	wantText(t, err, "is not a socket")
	check(t, os.Remove(path))

	other := must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))(t)
	_, err = host.Start(ctx, host.Config{Socket: path})
	wantText(t, err, "in use by something else")
	_, err = host.Start(ctx, host.Config{Listeners: []*net.UnixListener{other}})
	wantText(t, err, "SOCK_SEQPACKET")

	_, err = host.Start(ctx, host.Config{Socket: "@" + strings.Repeat("x", 108)})
	wantText(t, err, "108 bytes long, and the kernel's limit is 107")
	_, err = host.Start(ctx, host.Config{Socket: path, RingSize: 3})
	if _, statErr := os.Stat(path); err == nil || !errors.Is(statErr, fs.ErrNotExist) {
		t.Errorf("a start with a bad size gave %v, and its socket %v", err, statErr)
	}
}

func TestLosingTheListenerIsReported(t *testing.T) {
	listener := must(net.ListenUnix("unixpacket", &net.UnixAddr{Name: socketPath(t)}))(t)
	h := start(t, host.Config{Listeners: []*net.UnixListener{listener}})
	check(t, connect(t, h).ContextManager().Ping(within(t)))
	check(t, listener.Close())
	<-h.Done()
	wantText(t, h.Close(), "stopped serving")
}

func TestReload(t *testing.T) {
	ctx, path := within(t), socketPath(t)
	h := start(t, host.Config{Socket: path})
	proc := connect(t, h)
	wantState := func(permitted bool, mode fs.FileMode) {
		t.Helper()
		if got := must(proc.HasPermission(ctx, binder.Caller(ctx), "p"))(t); got != permitted {
			t.Errorf("HasPermission = %v", got)
		}
		if got := must(os.Stat(path))(t).Mode().Perm(); got != mode {
			t.Errorf("the socket's mode is %#o, want %#o", got, mode)
		}
	}
	wantState(false, 0o600)

	// A client that is waiting already gets the service that the new rules declare.
	found := make(chan error)
	go func() {
		_, err := servicemanager.New(proc).Wait(ctx, "a")
		found <- err
	}()
	check(t, h.Reload(host.Config{
		Connect:     users("*"),
		Permissions: map[string]host.Who{"p": users(strconv.Itoa(os.Geteuid()))},
		Services:    []host.Service{bindertest.OnDemand("a", "serve", "a")},
	}))
	check(t, <-found)
	wantState(true, 0o666)

	wantText(t, h.Reload(host.Config{Connect: users("no-such-user")}), "connect.users[0]")
	wantState(true, 0o666)

	check(t, h.Reload(host.Config{PerProcess: driver.Quotas{Connections: 1}}))
	wantState(false, 0o600)
	if _, err := h.Connect(ctx); !errors.Is(err, binder.ErrQuota) {
		t.Errorf("a connection over the new quota: %v", err)
	}
}

func TestCloseStopsTheServicesItStarted(t *testing.T) {
	farewell := filepath.Join(t.TempDir(), "farewell")
	ctx, h := within(t), start(t, host.Config{Services: []host.Service{
		bindertest.OnDemand("test.polite", "polite", farewell),
		bindertest.OnDemand("test.deaf", "deaf"),
	}})
	services := servicemanager.New(connect(t, h))
	must(services.Get(ctx, "test.polite"))(t)
	must(services.Get(ctx, "test.deaf"))(t)
	listed := must(services.List(ctx))(t)
	check(t, h.Close())
	for _, s := range listed {
		if err := syscall.Kill(s.PID, 0); s.Declared && !errors.Is(err, syscall.ESRCH) {
			t.Errorf("%s is still there: %v", s.Name, err)
		}
	}
	if _, err := os.Stat(farewell); err != nil {
		t.Errorf("the polite service had no chance to finish: %v", err)
	}
}

func TestAStartedServiceEndsWithAKilledBroker(t *testing.T) {
	// The service opens this for writing as it ends, which lets the test's own open return.
	farewell := filepath.Join(t.TempDir(), "farewell")
	check(t, syscall.Mkfifo(farewell, 0o600))
	config := host.Config{Services: []host.Service{bindertest.OnDemand("test.polite", "polite", farewell)}}
	sys := bindertest.New(t, bindertest.SeparateBroker(), bindertest.WithConfig(config))
	sys.Service("test.polite")
	sys.Broker().Kill()

	ended := make(chan error, 1)
	go func() {
		_, err := os.ReadFile(farewell)
		ended <- err
	}()
	select {
	case err := <-ended:
		check(t, err)
	case <-within(t).Done():
		t.Fatal("the service was not told to end")
	}
}
