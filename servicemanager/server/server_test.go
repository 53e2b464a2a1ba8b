package server

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig lets a test speak the manager's interface by hand, as a client that breaks the rules would.
type rig struct {
	*testing.T
	ctx     context.Context
	address string
	server  *Server
}

func everyone(binder.Identity, string) bool { return true }

func newRig(t *testing.T) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	r := &rig{T: t, ctx: ctx, address: "@server-test-" + rand.Text()}
	broker, err := driver.New(driver.Config{})
	r.check(err)
	t.Cleanup(func() { broker.Close() })
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: r.address})
	r.check(err)
	go func() { _ = broker.Serve(listener) }()
	r.server, err = Start(ctx, r.connect(), Rules{MayRegister: everyone, MayFind: everyone})
	r.check(err)
	t.Cleanup(r.server.Close)
	return r
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) connect() *binder.Process {
	proc, err := binder.Connect(r.ctx, binder.WithSocket(r.address), binder.WithLogger(slog.New(slog.NewTextHandler(r.Output(), nil))))
	r.check(err)
	r.Cleanup(func() { proc.Close() })
	return proc
}

func (r *rig) client() manageraidl.ServiceManagerProxy {
	return manageraidl.AsServiceManager(r.connect().ContextManager())
}

func token(opts ...binder.ObjectOption) *binder.Object { return binder.NewObject("", nil, opts...) }

func TestTheManagerChecksWhatClientsShouldHave(t *testing.T) {
	r := newRig(t)
	client, ticket := r.client(), token()
	_, err := client.Find(r.ctx, "a", false, 0, ticket)
	r.check(err)
	for what, call := range map[string]func() error{
		"add":          func() error { _, err := client.Add(r.ctx, "a\n", token(), "", token()); return err },
		"remove":       func() error { return client.Remove(r.ctx, strings.Repeat("a", 9999), token()) },
		"find":         func() error { _, err := client.Find(r.ctx, "", true, 0, token()); return err },
		"list":         func() error { _, err := client.List(r.ctx, strings.Repeat("*", 256), ""); return err },
		"changes":      func() error { _, err := client.Changes(r.ctx, " ", 1, token()); return err },
		"ticket twice": func() error { _, err := client.Find(r.ctx, "b", false, 0, ticket); return err },
		"own object":   func() error { _, err := client.Usage(r.ctx, client.Object(), token()); return err },
	} {
		if err := call(); !errors.Is(err, binder.ErrIllegalArgument) {
			t.Errorf("%s: %v, want an illegal argument", what, err)
		}
	}
	m := r.server.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.held) != 1 {
		t.Errorf("the manager holds %d objects, want the one ticket", len(m.held))
	}
}

func TestAnothersObjectGivesNoPowerOverItsName(t *testing.T) {
	r := newRig(t)
	_, err := r.client().Add(r.ctx, "victim", token(), "", token())
	r.check(err)
	meddler := r.client()
	found, err := meddler.Find(r.ctx, "victim", false, 0, nil)
	r.check(err)

	_, err = meddler.Find(r.ctx, "other", false, 0, found.Service)
	r.check(err)
	r.check(meddler.Cancel(r.ctx, found.Service))
	_, err = meddler.Retire(r.ctx, found.Service)
	r.check(err)
	if meddler.Remove(r.ctx, "victim", found.Service) == nil {
		t.Error("the name was removed")
	}

	found, err = r.client().Find(r.ctx, "victim", false, 0, nil)
	r.check(err)
	r.check(found.Service.Ping(r.ctx))
}

func TestWaitsAreLimitedAndRefunded(t *testing.T) {
	r := newRig(t)
	m := r.server.manager
	m.mu.Lock()
	m.tickets.perUser = 2
	m.mu.Unlock()
	client, first := r.client(), token()
	wait := func(ticket *binder.Object) error {
		_, err := client.Find(r.ctx, "a", false, 0, ticket)
		return err
	}
	r.check(wait(first))
	r.check(wait(token()))
	if err := wait(token()); err == nil || !strings.Contains(err.Error(), "3 waits, and the limit is 2") {
		t.Fatalf("the third wait gave %v", err)
	}
	r.check(client.Cancel(r.ctx, first))
	r.check(wait(token()))
}

func TestOneUserDoesNotSpendAnothersShare(t *testing.T) {
	l := ledger{what: "things", perUser: 2, total: 3}
	for i, step := range []struct {
		uid uint32
		ok  bool
	}{{1, true}, {1, true}, {1, false}, {2, true}, {3, false}} {
		if err := l.charge(step.uid); (err == nil) != step.ok {
			t.Errorf("charge %d, to uid %d: %v", i, step.uid, err)
		}
	}
}

func TestNewRulesWakeWaitersAndJudgeThemAgain(t *testing.T) {
	r := newRig(t)
	client, woken := r.client(), make(chan struct{})
	_, err := client.Find(r.ctx, "a", false, 0, token(binder.OnUnreferenced(func() { close(woken) })))
	r.check(err)
	r.server.SetRules(Rules{})
	select {
	case <-woken:
	case <-r.ctx.Done():
		t.Fatal("the waiter was not woken")
	}
	if _, err := client.Find(r.ctx, "a", false, 0, nil); !errors.Is(err, binder.ErrSecurity) {
		t.Errorf("Find = %v, want a refusal", err)
	}
}

// The broker cannot count a client whose reply is still being written.
func TestAReplyOnItsWayPreventsRetirement(t *testing.T) {
	r := newRig(t)
	service, owner := r.client(), token()
	_, err := service.Add(r.ctx, "lazy", token(), "", owner)
	r.check(err)

	call, posted := context.WithCancel(r.ctx)
	defer posted()
	_, err = r.server.manager.Find(call, "lazy", false, 0, nil)
	r.check(err)
	if retired, err := service.Retire(r.ctx, owner); retired || err != nil {
		t.Fatalf("Retire = %v, %v while the object is being handed out", retired, err)
	}
	posted()
	for retired := false; !retired; {
		retired, err = service.Retire(r.ctx, owner)
		r.check(err)
	}
}
