package serve_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A fixture is the connection and the route of calls to one object.
type fixture struct {
	serve.Origin
	local    object.Local
	ended    error
	refusals int // of replies, before the route takes one
	events   []string
	done     chan struct{}
}

func newFixture(t *testing.T, h Handler) *fixture {
	NoLeaks(t)
	f := &fixture{local: object.Local{Server: h}, done: make(chan struct{})}
	f.Origin = serve.Origin{
		Host: NewHost(t, 1), Connection: f, Route: f, Caller: &callctx.Peer{Lifetime: t.Context()},
		ReplyTo: parcelmem.Address{Home: NewHome(t, 1<<20), To: 1},
	}
	return f
}

const awaited = 1 // the chain of an outgoing call

func (f *fixture) Err() error      { return f.ended }
func (f *fixture) CatchUp()        {}
func (f *fixture) TakeBack(uint64) { f.events = append(f.events, "freed") }

func (f *fixture) Awaiting(chain uint64) int { return map[uint64]int{awaited: 1}[chain] }

func (f *fixture) Reply(c *serve.Call, flags wire.Flags, _ *attend.Worker) error {
	if f.refusals--; f.refusals >= 0 {
		return fault.ErrNoResources
	}
	event, p := "reply", parcel.New()
	if p.Attach(nil, &parcel.Contents{Data: c.Reply.Data}); flags&wire.IsError != 0 {
		event = fmt.Sprintf("failure with %d files: %s", len(c.Reply.FDs), p.ReadString8())
	}
	f.events = append(f.events, event)
	return nil
}

func (f *fixture) Done(c *serve.Call) {
	c.Discard()
	f.done <- struct{}{}
}

// want makes a call with a file, and checks what comes of it after its request has been given back.
func (f *fixture) want(t *testing.T, h serve.Header, want ...string) {
	t.Helper()
	c := serve.New(&f.Origin)
	c.Request.Home, c.Request.FDs, f.events = f.ReplyTo.Home, []int{Memfd(t, 1)}, nil
	c.Request.Owe(f, 0)
	c.Begin(&f.local, &h, nil)
	Equal(t, "there was a place", c.Admit(), true)
	c.Start()
	Receive(t, f.done)
	Equal(t, "events", fmt.Sprint(f.events), fmt.Sprint(append([]string{"freed"}, want...)))
	Equal(t, "busy", f.Host.Scheduler.Busy(), false)
}

func failure(text any) string { return fmt.Sprint("failure with 0 files: ", text) }

func succeed(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error { return nil }

func TestACallIsAnsweredWhateverItsHandlerDoes(t *testing.T) {
	file := File(t)
	for want, end := range map[string]func(reply *parcel.Parcel) error{
		"reply":                         func(*parcel.Parcel) error { return nil },
		failure(io.EOF):                 func(*parcel.Parcel) error { return io.EOF },
		failure("the handler panicked"): func(*parcel.Parcel) error { panic("a secret") },
		failure("the handler's goroutine exited"): func(*parcel.Parcel) error { runtime.Goexit(); return nil },
		failure(fault.ErrTooLarge):                func(reply *parcel.Parcel) error { reply.ReserveBytes(1 << 30); return io.EOF },
	} {
		f := newFixture(t, func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
			reply.WriteFile(file)
			return end(reply)
		})
		for _, f.local.OwnGoroutine = range []bool{false, true} {
			f.want(t, serve.Header{}, want)
			f.want(t, serve.Header{Flags: wire.Oneway})
		}
	}
}

func TestWhatAHandlerKeepsIsInert(t *testing.T) {
	var (
		kept    []*parcel.Parcel
		keptCtx context.Context
	)
	f := newFixture(t, func(ctx context.Context, _ uint32, req, reply *parcel.Parcel) error {
		for _, p := range kept {
			p.WriteInt32(1)
			p.Release()
		}
		if reply.Len() > 0 || keptCtx != nil && callctx.Running(keptCtx) != nil {
			t.Error("an earlier call lives on")
		}
		kept, keptCtx = append(kept, req, reply), ctx
		return errors.Join(req.Err(), reply.Err())
	})
	for range 50 { // more than a slab
		f.want(t, serve.Header{}, "reply")
	}
	for _, p := range kept {
		WantErr(t, p.Err(), parcel.ErrReleased)
	}
}

func TestAnExpiredCallDoesNotRun(t *testing.T) {
	newFixture(t, succeed).want(t, serve.Header{Deadline: time.Now()}, failure(context.DeadlineExceeded))
}

func TestAShutdownRunsOnlyCallsThatItWaitsFor(t *testing.T) {
	f, refused := newFixture(t, succeed), failure("binder: dead object: its process is shutting down")
	f.Host.Refusing.Store(true)
	f.want(t, serve.Header{Chain: awaited, Flags: wire.Nested}, "reply")
	f.want(t, serve.Header{Chain: awaited + 1, Flags: wire.Nested}, refused)
	f.want(t, serve.Header{}, refused)
}

func TestAReplyThatCannotBeSentBecomesAFailure(t *testing.T) {
	f := newFixture(t, succeed)
	f.refusals = 1
	f.want(t, serve.Header{}, failure(fault.ErrNoResources))
	f.refusals = 2
	f.want(t, serve.Header{}, failure(""))
	f.refusals, f.ended = 1, fault.ErrBrokerGone
	f.want(t, serve.Header{})
}
