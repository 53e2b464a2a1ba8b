package bindertest

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
)

// patience is how long any one event is waited for.
const patience = time.Minute

// An Option changes the system that [New] starts.
type Option interface{ apply(*settings) }

type settings struct {
	config   host.Config
	route    Route
	everyone bool
	separate bool
}

type optionFunc func(*settings)

func (f optionFunc) apply(s *settings) { f(s) }

// WithConfig gives the broker its policy, quotas and tuning.
func WithConfig(config host.Config) Option {
	return optionFunc(func(s *settings) { s.config = config })
}

// AllowEveryone lets all users connect, and register and find the names that [WithConfig] has no
// rule for. It grants no permissions.
func AllowEveryone() Option { return optionFunc(func(s *settings) { s.everyone = true }) }

// SeparateBroker runs the broker as a child, which can be stopped, killed and restarted. It does
// not get the Logger and Listeners of [WithConfig]. Its address is a fixed one, so connections outlast
// it. Without this option the broker is a private host, and they end with it.
func SeparateBroker() Option { return optionFunc(func(s *settings) { s.separate = true }) }

// A System is a broker, and the children and connections that one test has made.
type System struct {
	t      testing.TB
	config host.Config
	host   *host.Host // nil with SeparateBroker
	broker *Child     // nil without
	shared *binder.Process

	mu       sync.Mutex
	children []*Child
	procs    []*binder.Process

	logging sync.RWMutex
	over    bool // the test has ended, and logging to it would panic
}

// New starts a broker for t.
func New(t testing.TB, opts ...Option) *System {
	t.Helper()
	if !linux.Present {
		t.Skip(linux.Needed("bindertest: running a broker"))
	}
	var chosen settings
	for _, opt := range opts {
		opt.apply(&chosen)
	}
	s := &System{t: t, config: chosen.config}
	s.config.Lanes = chosen.route.lanes(s.config.Lanes)
	if chosen.everyone {
		all := host.Who{Users: []string{"*"}}
		s.config.Connect = all
		s.config.Names = append(slices.Clip(s.config.Names), host.NameRule{Match: []string{"*"}, Register: all, Find: all})
	}
	if len(s.config.Services) > 0 {
		s.requireMain()
	}
	t.Cleanup(s.cleanUp)

	if chosen.separate {
		if s.config.Socket == "" {
			s.config.Socket = "@bindertest-" + rand.Text()
		}
		var err error
		if s.config.Socket, err = sockaddr.Resolve(s.config.Socket); err != nil {
			t.Fatalf("bindertest: %v", err)
		}
		s.startBroker()
		return s
	}
	if s.config.Logger == nil {
		s.config.Logger = s.logger("broker")
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var err error
	if s.host, err = host.Start(ctx, s.config); err != nil {
		t.Fatalf("bindertest: start the broker: %v", err)
	}
	s.config.Socket = s.host.Socket()
	return s
}

// Socket returns the broker's address, which a restart does not change.
func (s *System) Socket() string { return s.config.Socket }

// Connect makes a new connection from the test's process, which the broker treats as a process of
// its own. It is closed when the test ends.
func (s *System) Connect(opts ...binder.Option) *binder.Process {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	defaults := []binder.Option{binder.WithSocket(s.Socket()), binder.WithLogger(s.logger("test"))}
	proc, err := binder.Connect(ctx, append(defaults, opts...)...)
	if err != nil {
		s.t.Fatalf("bindertest: connect: %v", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.procs = append(s.procs, proc)
	return proc
}

// Process returns the one connection that the test shares with [System.Service].
func (s *System) Process() *binder.Process {
	s.t.Helper()
	if s.shared == nil {
		s.shared = s.Connect()
	}
	return s.shared
}

// Service waits for the named service, on the connection of [System.Process].
func (s *System) Service(name string) *binder.Object {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	object, err := servicemanager.New(s.Process()).Wait(ctx, name)
	if err != nil {
		s.t.Fatalf("bindertest: %v", err)
	}
	return object
}

// Report returns the broker's state. With [SeparateBroker] it asks through [System.Process].
func (s *System) Report() *report.Snapshot {
	s.t.Helper()
	if s.host != nil {
		return s.host.Report()
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	snapshot, err := s.Process().Report(ctx)
	if err != nil {
		s.t.Fatalf("bindertest: report: %v", err)
	}
	return snapshot
}

// cleanUp stops the children in reverse order while the test's own objects are still served, and
// the broker last.
func (s *System) cleanUp() {
	s.mu.Lock()
	children, procs := s.children, s.procs
	s.mu.Unlock()
	for _, child := range children {
		child.Continue() // another may be waiting for it
	}
	for _, child := range slices.Backward(children) {
		if child != s.broker {
			child.cleanUp()
		}
	}
	for _, proc := range slices.Backward(procs) {
		if err := proc.Close(); err != nil {
			s.output("test", "close a connection: "+err.Error())
		}
	}
	if s.broker != nil {
		s.broker.cleanUp()
	}
	if s.host != nil {
		if err := s.host.Close(); err != nil {
			s.t.Errorf("bindertest: stop the broker: %v", err)
		}
	}
	s.logging.Lock()
	defer s.logging.Unlock()
	s.over = true
}

// raceReport begins what the race detector prints. A child that is killed has no exit status to
// tell of it.
const raceReport = "WARNING: DATA RACE"

func (s *System) output(who, line string) {
	s.logging.RLock()
	defer s.logging.RUnlock()
	if s.over {
		return
	}
	fmt.Fprintf(s.t.Output(), "%s: %s\n", who, line)
	if strings.Contains(line, raceReport) {
		s.t.Fail()
	}
}

type logWriter struct {
	system *System
	who    string
}

func (w logWriter) Write(record []byte) (int, error) {
	w.system.output(w.who, strings.TrimSuffix(string(record), "\n"))
	return len(record), nil
}

func (s *System) logger(who string) *slog.Logger {
	return slog.New(slog.NewTextHandler(logWriter{s, who}, nil))
}
