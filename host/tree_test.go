package host_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

// wrapped declares "tree" as a script, in which "$@" is the server. Every process that it makes holds
// a FIFO as descriptor 9, and ended waits until none does.
func wrapped(t *testing.T, script string) (service host.Service, ended func()) {
	path := filepath.Join(t.TempDir(), "fifo")
	check(t, syscall.Mkfifo(path, 0o600))
	fifo := must(os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0))(t)
	t.Cleanup(func() { fifo.Close() })
	service = bindertest.OnDemand("tree", "serve", "tree")
	service.Command[0] = must(os.Executable())(t)
	service.Command = append([]string{"sh", "-c", `exec 9>"$0"; ` + script, path}, service.Command...)
	return service, func() {
		t.Helper()
		check(t, fifo.SetReadDeadline(time.Now().Add(30*time.Second)))
		if _, err := io.ReadAll(fifo); err != nil {
			t.Fatal("some of the service is left:", err)
		}
	}
}

func serverPID(t *testing.T, services *servicemanager.Client) int {
	t.Helper()
	check(t, must(services.Get(within(t), "tree"))(t).Ping(within(t)))
	for _, s := range must(services.List(within(t)))(t) {
		if s.Name == "tree" && s.PID > 0 {
			return s.PID
		}
	}
	t.Fatal("the service is not listed")
	return 0
}

func TestAServiceLeavesNothingBehind(t *testing.T) {
	for shape, script := range map[string]string{
		"exec":     `(setsid sleep 60 &); exec "$@"`,
		"wrapper":  `sleep 60 & "$@" | cat`,
		"launcher": `sleep 60 & setsid "$@" &`,
	} {
		t.Run(shape+"/crash", func(t *testing.T) {
			service, ended := wrapped(t, script)
			services := servicemanager.New(connect(t, start(t, host.Config{Services: []host.Service{service}})))
			first := serverPID(t, services)
			check(t, syscall.Kill(first, syscall.SIGKILL))
			ended()
			if serverPID(t, services) == first {
				t.Error("the dead server answered")
			}
		})
		t.Run(shape+"/reload and close", func(t *testing.T) {
			service, ended := wrapped(t, script)
			h := start(t, host.Config{Services: []host.Service{service}})
			services := servicemanager.New(connect(t, h))
			first := serverPID(t, services)
			if check(t, h.Reload(host.Config{})); serverPID(t, services) != first {
				t.Error("the server was replaced")
			}
			check(t, h.Close())
			ended()
		})
		t.Run(shape+"/broker killed", func(t *testing.T) {
			service, ended := wrapped(t, script)
			sys := bindertest.New(t, bindertest.SeparateBroker(), bindertest.WithConfig(host.Config{Services: []host.Service{service}}))
			sys.Service("tree")
			sys.Broker().Kill()
			ended()
		})
	}
}

func TestAFailedStartLeavesNothingBehind(t *testing.T) {
	for script, want := range map[string]string{
		"setsid sleep 60 & exit 3":   "exit status 3",
		"setsid sleep 60 & sleep 60": "was killed after 300ms",
		"setsid sleep 60 &":          "was killed after 300ms",
	} {
		service, ended := wrapped(t, script)
		if strings.Contains(want, "killed") {
			service.StartTimeout = 300 * time.Millisecond
		}
		_, err := servicemanager.New(connect(t, start(t, host.Config{Services: []host.Service{service}}))).Get(within(t), "tree")
		if !errors.Is(err, servicemanager.ErrStartFailed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", script, err, want)
		}
		ended()
	}
}

// serviceLog hands each record about a service to a function.
type serviceLog struct {
	slog.Handler
	handle func(message string, attrs map[string]slog.Value)
}

func startLogging(t *testing.T, handle func(string, map[string]slog.Value), services ...host.Service) *host.Host {
	log := slog.New(serviceLog{slog.NewTextHandler(io.Discard, nil), handle})
	h := must(host.Start(within(t), host.Config{Services: services, Logger: log}))(t)
	t.Cleanup(func() { h.Close() })
	return h
}

func (l serviceLog) Handle(_ context.Context, r slog.Record) error {
	if attrs := map[string]slog.Value{}; strings.HasPrefix(r.Message, "service ") {
		r.Attrs(func(a slog.Attr) bool { attrs[a.Key] = a.Value; return true })
		l.handle(r.Message, attrs)
	}
	return nil
}

func TestAStalledLogHoldsUpNoService(t *testing.T) {
	service, ended := wrapped(t, `seq 50000; exec "$@"`)
	stalled := make(chan struct{})
	defer close(stalled)
	h := startLogging(t, func(string, map[string]slog.Value) { <-stalled }, service, host.Service{Name: "fails", Command: []string{"false"}})
	services := servicemanager.New(connect(t, h))
	if _, err := services.Get(within(t), "fails"); !errors.Is(err, servicemanager.ErrStartFailed) {
		t.Fatal(err)
	}
	serverPID(t, services)
	check(t, h.Close())
	ended()
}

func TestAWorkingLogGetsTheServicesPIDAndEveryLine(t *testing.T) {
	service, _ := wrapped(t, `seq 5000; exec "$@"`)
	var lines, logged atomic.Int64
	h := startLogging(t, func(message string, attrs map[string]slog.Value) {
		switch message {
		case "service started":
			logged.Store(attrs["pid"].Int64())
		case "service output":
			lines.Add(1)
		}
	}, service)
	pid := serverPID(t, servicemanager.New(connect(t, h)))
	if check(t, h.Close()); lines.Load() != 5000 || logged.Load() != int64(pid) {
		t.Errorf("the log has %d lines of 5000, and pid %d for %d", lines.Load(), logged.Load(), pid)
	}
}

func TestWhatSystemdToldTheHostStaysWithIt(t *testing.T) {
	for _, name := range []string{"NOTIFY_SOCKET", "LISTEN_FDS", "LISTEN_PID", "WATCHDOG_USEC", "JOURNAL_STREAM", "LISTEN_ADDRESS"} {
		t.Setenv(name, "1")
	}
	service, _ := wrapped(t, `[ "$NOTIFY_SOCKET$LISTEN_FDS$LISTEN_PID$JOURNAL_STREAM,$WATCHDOG_USEC,$LISTEN_ADDRESS" = ,given,1 ] && exec "$@"`)
	service.Env = append(service.Env, "WATCHDOG_USEC=given")
	serverPID(t, servicemanager.New(connect(t, start(t, host.Config{Services: []host.Service{service}}))))
}
