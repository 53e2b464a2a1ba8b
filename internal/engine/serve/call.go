// Package serve takes one incoming call from its admission through its handler to its reply, whatever
// the handler does and whichever way the call came.
package serve

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/sched"
	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

var (
	errShuttingDown = fmt.Errorf("%w: its process is shutting down", fault.ErrDeadObject)
	errHandlerQuit  = errors.New("the handler's goroutine exited")
	// What it panicked with is for this process's log, not for a caller that may be anyone.
	errPanicked = errors.New("the handler panicked")
)

// A Host is what all the calls to one process share.
type Host struct {
	Scheduler *sched.Scheduler
	Crew      *attend.Crew
	Errors    fault.Maker
	Log       *logqueue.Queue
	Around    object.Around // may be nil
	// Refusing is set by a shutdown. From then on only calls that this process waits for are run.
	Refusing atomic.Bool
}

// A Connection is what calls arrive on.
type Connection interface {
	// Err returns why it has ended, or nil.
	Err() error
	// Awaiting returns how many of its outgoing calls belong to chain.
	Awaiting(chain uint64) int
	// CatchUp acts on the cancellations that have arrived.
	CatchUp()
}

// A Route is the way that a call came.
type Route interface {
	// Reply sends c.Reply. It puts what might take long between w.Begin and w.End.
	Reply(c *Call, flags wire.Flags, w *attend.Worker) error
	// Done says that the call is over, and calls its Renew or Discard.
	Done(c *Call)
}

// An Origin is where one caller's calls come from, by one route. It never changes.
type Origin struct {
	Host       *Host
	Connection Connection
	Route      Route
	Caller     *callctx.Peer
	ReplyTo    parcelmem.Address
}

// A Header is what a call says of itself.
type Header struct {
	ID, Chain uint64
	Deadline  time.Time
	Code      uint32
	Flags     wire.Flags
}

// A Call is a call to this process. They are reused.
type Call struct {
	Request parcelmem.Arrival
	Reply   parcelmem.Draft
	state
	contexts callctx.Slab
}

type state struct {
	ID      uint64
	Context *callctx.Context
	Oneway  bool
	Place   int // is its route's to use

	origin      *Origin
	local       *object.Local
	code        uint32
	req, reply  *parcel.Parcel
	ticket      sched.Ticket
	err         error // why the handler is not to run, and then what came of it
	fromHandler bool
}

var spare = sync.Pool{New: func() any { return new(Call) }}

// New returns a call from an origin. Its Request is to be filled, and then Begin and Admit follow; or
// else Discard. It can be made ahead of time.
func New(from *Origin) *Call { return spare.Get().(*Call).renew(from) }

// Renew makes a call that is over a new one from the same origin.
func (c *Call) Renew() *Call { return c.renew(c.origin) }

func (c *Call) renew(from *Origin) *Call {
	c.state = state{}
	c.origin, c.reply = from, c.Reply.OpenReply(from.ReplyTo)
	return c
}

// Discard ends a call that is over, or has not begun.
func (c *Call) Discard() {
	if c.Context == nil {
		c.Request.Free()
	}
	c.state = state{}
	spare.Put(c)
}

// Begin makes c a call to local, which is nil if the caller was never given it. If lost is not nil, the
// request did not arrive whole.
func (c *Call) Begin(local *object.Local, h *Header, lost error) {
	from := c.origin
	c.local, c.ID, c.code, c.Oneway, c.err = local, h.ID, h.Code, h.Flags&wire.Oneway != 0, lost
	switch {
	case lost != nil:
	case local == nil:
		c.err = fault.ErrBadHandle
	case local.RefuseFiles && len(c.Request.FDs) > 0:
		c.err = fault.ErrFilesRefused
	}
	if c.Oneway {
		c.Context = c.contexts.Oneway(from.Caller)
		return
	}
	if c.Context = c.contexts.TwoWay(from.Caller, h.Chain, h.Deadline); h.Flags&wire.Nested != 0 {
		c.ticket.Chain = h.Chain
	}
}

// Admit reports whether c may run now. If not, it is started when it may. Oneway calls run in the order
// admitted.
func (c *Call) Admit() bool {
	host, t := c.origin.Host, &c.ticket
	if c.err == nil && host.Refusing.Load() && (t.Chain == 0 || c.Awaiting(t.Chain) == 0) {
		c.err = errShuttingDown
	}
	if c.Oneway && c.err == nil {
		t.Line = &c.local.Line
	}
	t.Runner, t.Free = c, c.err != nil || !c.local.Server.NeedsWorker(c.code)
	return host.Scheduler.Admit(t)
}

// Start implements sched.Runner.
func (c *Call) Start() { c.origin.Host.Crew.Push(c) }

// Awaiting implements sched.Runner.
func (c *Call) Awaiting(chain uint64) int { return c.origin.Connection.Awaiting(chain) }

// Run implements attend.Job.
func (c *Call) Run(w *attend.Worker) {
	if !c.Oneway {
		c.origin.Connection.CatchUp()
	}
	if c.err == nil && c.Context.Err() != nil { // nobody waits for it any more
		if c.err = c.Context.Err(); c.Oneway {
			c.err = fault.ErrClosed
		}
	}
	alone := c.err == nil && c.local.OwnGoroutine
	w.Begin(c.Request.Bulk(), alone)
	defer c.finish(w) // also after runtime.Goexit
	switch {
	case alone:
		done := make(chan struct{})
		go func() {
			defer close(done)
			c.handle()
		}()
		<-done
	case c.err == nil:
		c.handle()
	}
}

func (c *Call) handle() {
	var ctx context.Context = c.Context
	if metadata := c.Request.Metadata; metadata != "" {
		if err := metadata.Check(); err != nil {
			c.err = fmt.Errorf("%w: %w", fault.ErrProtocol, err)
			return
		}
		ctx = c.Context.Carrying(metadata)
	}
	if c.req, c.err = c.Request.Open(); c.err != nil {
		return
	}
	c.err, c.fromHandler = errHandlerQuit, true
	defer func() {
		if c.err != errHandlerQuit { //nolint:errorlint // never wrapped
			return
		}
		if cause := recover(); cause != nil {
			c.log("binder: a handler panicked", "panic", cause, "stack", string(debug.Stack()))
			c.err = errPanicked
		}
	}()
	if around := c.origin.Host.Around; around != nil {
		c.err = around(ctx, c.local.Server, c.code, c.req, c.reply)
		return
	}
	c.err = c.local.Server.Serve(ctx, c.code, c.req, c.reply)
}

// finish answers, and ends the call.
func (c *Call) finish(w *attend.Worker) {
	if c.err != nil && errors.Is(c.reply.Err(), fault.ErrTooLarge) {
		c.err, c.fromHandler = c.reply.Err(), false
	}
	if err := c.Reply.Take(c.reply); c.err == nil {
		c.err, c.fromHandler = err, false
	}
	// What the caller has lent goes back before it has its reply. The rest can wait until that is sent.
	early := c.Request.Owes()
	if early {
		c.freeRequest()
	}
	if c.Oneway && c.err != nil && c.local != nil && !errors.Is(c.err, fault.ErrClosed) {
		c.log("binder: a oneway call failed", "error", c.err)
	}
	w.End()
	if !c.Oneway {
		c.answer(w)
	}
	if !early {
		c.freeRequest()
	}
	c.freeReply(w)
	c.Context.Finish()
	c.ticket.Finish()
	c.origin.Route.Done(c)
}

func (c *Call) freeRequest() {
	c.req.Release()
	c.Request.Free()
}

func (c *Call) answer(w *attend.Worker) {
	from := c.origin
	if c.err == nil {
		if c.err = from.ReplyTo.Home.CheckSize(len(c.Reply.Data), true, false); c.err == nil {
			c.err = from.Route.Reply(c, 0, w)
		}
		if c.err == nil {
			return
		}
	}
	if err := from.Connection.Err(); errors.Is(err, fault.ErrClosed) {
		c.err, c.fromHandler = errShuttingDown, false // and not the cancellation that it caused
	} else if err != nil {
		return // the caller hears that the broker is gone
	}
	failure := parcel.New()
	from.Host.Errors.WriteFailure(failure, c.err, c.fromHandler)
	// If not even that can be sent, an empty failure takes no memory, and the caller must not hang.
	for _, data := range [][]byte{failure.Contents().Data, nil} {
		c.freeReply(w)
		c.Reply.Address, c.Reply.Data = from.ReplyTo, data
		if from.Route.Reply(c, wire.IsError, w) == nil {
			return
		}
	}
}

func (c *Call) freeReply(w *attend.Worker) {
	if len(c.Reply.FDs) > 0 && c.Reply.Files() > 0 { // closing one that came from a peer can take as long as that likes
		w.Begin(0, false)
		defer w.End()
	}
	c.Reply.Free()
}

// log waits a moment, so that the record is there when the caller hears of the failure, and the process ends.
func (c *Call) log(message string, args ...any) {
	from := c.origin
	from.Host.Log.Logger().With("interface", c.local.Descriptor, "code", c.code, "caller_pid", from.Caller.PID).Error(message, args...)
	from.Host.Log.Flush()
}
