//go:build linux

package binder_test

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/parcel"
)

// invite joins b under that pid, until ctx ends.
func invite(ctx context.Context, t *testing.T, b *driver.Broker, pid int) *binder.Process {
	socket, err := lent.Invite(ctx, b, fdpass.Credentials{PID: pid, UID: uint32(os.Geteuid())})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	proc, err := binder.Connect(t.Context(), lent.WithInvitation[binder.Option](socket))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = proc.Close() })
	return proc
}

func unlistedBroker(t *testing.T) *driver.Broker {
	b, err := driver.New(driver.Config{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func TestAnInvitationGivesNoPrivilegeAndCanEnd(t *testing.T) {
	b := unlistedBroker(t)
	lasts, withdraw := context.WithCancel(t.Context())
	defer withdraw()
	guest := invite(lasts, t, b, os.Getpid()+1)
	_, err := guest.Report(t.Context())
	for _, err := range []error{err, guest.BecomeContextManager(t.Context(), binder.NewObject("", nil))} {
		if !errors.Is(err, binder.ErrSecurity) {
			t.Errorf("a guest got %v, want a refusal", err)
		}
	}
	if _, err := invite(t.Context(), t, b, os.Getpid()).Report(t.Context()); err != nil {
		t.Errorf("the broker's own process got %v", err)
	}
	withdraw()
	<-guest.Done()
	if err := guest.Reconnect(t.Context()); !errors.Is(err, binder.ErrClosed) {
		t.Errorf("connecting again gave %v", err)
	}
}

// oneAtATime is a succession that a test moves on.
type oneAtATime struct{ atomic.Pointer[binder.Object] }

var errNoSuccessor = errors.New("no successor")

func (s *oneAtATime) Current() *binder.Object { return s.Load() }

func (*oneAtATime) Next(context.Context) (*binder.Object, error) { return nil, errNoSuccessor }

func (*oneAtATime) Explain(_ context.Context, _ *binder.Object, err error) error {
	return errors.Join(err, errNoSuccessor)
}

func TestAFollowerSendsNoRequestToASuccessor(t *testing.T) {
	ctx, b, s := t.Context(), unlistedBroker(t), new(oneAtATime)
	follower := lent.Follow(s)
	if follower.IsAlive() || !errors.Is(follower.Ping(ctx), errNoSuccessor) {
		t.Error("a follower of nothing is alive")
	}
	err := invite(ctx, t, b, os.Getpid()).BecomeContextManager(ctx, binder.NewObject("", binder.HandlerFunc(
		func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
			s.Store(binder.ReadObject(req))
			return nil
		})))
	if err != nil {
		t.Fatal(err)
	}
	succeed := func() *binder.Process {
		proc := invite(ctx, t, b, os.Getpid())
		req := proc.ContextManager().NewRequest()
		binder.WriteObject(req, binder.NewObject("", nil))
		reply, err := proc.ContextManager().Transact(ctx, 1, req)
		if reply.Release(); err != nil {
			t.Fatal(err)
		}
		return proc
	}
	first := succeed()
	early, late, dead := follower.NewRequest(), follower.NewRequest(), follower.Dead()
	_ = first.Close()
	<-dead
	if err := follower.Send(ctx, 1, early); !errors.Is(err, binder.ErrDeadObject) || !errors.Is(err, errNoSuccessor) {
		t.Errorf("a request for the dead gave %v, want that explained", err)
	}
	succeed()
	if err := follower.Send(ctx, 1, late); !errors.Is(err, binder.ErrDeadObject) {
		t.Errorf("a request for its predecessor gave %v", err)
	}
	if err := follower.Ping(ctx); err != nil || !follower.IsAlive() {
		t.Errorf("the successor gave %v", err)
	}
}
