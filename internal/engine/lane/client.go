package lane

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wait"
	"github.com/gobinder/gobinder/internal/wire"
)

// A Route is the way of one handle's calls: a lane, or else the broker. The zero value is the broker.
type Route struct {
	lane atomic.Pointer[Client]
	// after is the broker's number for the last oneway call that went through it, which one on a lane
	// must follow.
	after atomic.Uint64
	// unsettled counts those that their senders gave up on, and that may yet be accepted.
	unsettled atomic.Int32
}

// Lane returns the route's lane, or nil.
func (r *Route) Lane() *Client { return r.lane.Load() }

// Join moves the route to l.
func (r *Route) Join(l *Client) { r.lane.Store(l) }

// Leave moves the route to the broker. When it returns, each call that took the lane is in its ring, so
// the server finds it there before it hears that the handle was released.
func (r *Route) Leave() {
	if l := r.lane.Swap(nil); l != nil {
		l.out.mu.Lock() // waits for a write that has begun
		defer l.out.mu.Unlock()
	}
}

// Accepted records the broker's number for a oneway call.
func (r *Route) Accepted(number uint64) {
	for old := r.after.Load(); old < number && !r.after.CompareAndSwap(old, number); old = r.after.Load() {
	}
}

// Unsettle keeps oneway calls with the broker until the function that it returns is called.
func (r *Route) Unsettle() (settle func()) {
	r.unsettled.Add(1)
	return func() { r.unsettled.Add(-1) }
}

// Settled reports whether every oneway call that was given to the broker has had its answer, or still
// has a sender that waits for it.
func (r *Route) Settled() bool { return r.unsettled.Load() == 0 }

// A Client carries this process's calls to one server. Its methods may run at the same time.
type Client struct {
	end
	table   calls.Table
	left    func(last bool)
	retired atomic.Bool // the broker knows that no more calls are written

	// The sender's lock guards these.
	sent, seenFinished uint64
	after              uint64

	// One oneway sender at a time waits for room, and holds a token in turn meanwhile.
	turn      chan struct{}
	room      wait.Poller
	stalledAt uint64 // 1 + the server's count when waiting last failed
}

// OpenClient takes over the offer's descriptors. Left is told what a calls.Port is.
func OpenClient(c *Config, o Offer, board *calls.Board, left func(last bool)) (*Client, error) {
	l := &Client{left: left, turn: make(chan struct{}, 1), room: wait.NewPoller(c.Spin)}
	if err := l.open(c, o, true); err != nil {
		return nil, err
	}
	l.table.Init(calls.Config{Port: (*clientPort)(l), Ring: l.in.ring, Spin: c.Spin, Limit: wire.LaneWindow, Board: board, Watched: c.Draining})
	return l, nil
}

// Buffer returns where parcels for the lane are built.
func (l *Client) Buffer() *parcelmem.Space { return &l.out.space }

// Calls returns the calls that await a reply.
func (l *Client) Calls() *calls.Table { return &l.table }

// Call makes a two-way call and frees d. It reports false, and does neither, if the call must go through
// the broker.
func (l *Client) Call(ctx context.Context, r *Route, head *wire.LaneRecord, d *parcelmem.Draft) (a calls.Answer, done bool) {
	if !d.ForLane(&l.out.space) {
		return a, false
	}
	c := l.table.Begin(head.Chain)
	if c == nil {
		l.leaveIfStopped(r)
		return a, false
	}
	head.ID, c.Bulk = c.ID(), d.Bulk()
	if l.write(r, head, d) != nil {
		l.table.Withdraw(c)
		return a, false
	}
	// Whatever can be done while the server works is done now.
	c.Handle, c.Code, c.Size = head.Handle, head.Code, head.Size
	d.Free()
	a, answered := l.table.Await(ctx, c)
	if !answered {
		a.Err = ctx.Err()
		l.table.Abandon(c, a.Err, nil)
	}
	return a, true
}

func (l *Client) leaveIfStopped(r *Route) {
	l.out.mu.Lock()
	defer l.out.mu.Unlock()
	if l.out.stopped {
		r.lane.CompareAndSwap(l, nil)
	}
}

// A oneway sender gives a full lane about one time slice of the kernel's.
const (
	roomNap  = 100 * time.Microsecond
	roomNaps = 32
)

// Send is Call for a oneway call. If the lane is full it waits a little, as long as the server makes
// progress: turning to the broker would bring in a third process just when CPUs are short.
func (l *Client) Send(ctx context.Context, r *Route, head *wire.LaneRecord, d *parcelmem.Draft) (done bool, err error) {
	if !r.Settled() {
		return false, nil
	}
	if err = l.trySend(r, head, d); err == errFull && head.Flags&wire.NoWait == 0 { //nolint:errorlint // never wrapped
		err = l.awaitRoom(ctx, r, *head, d)
	}
	if err != nil && !errors.Is(err, ctx.Err()) && !fault.IsDeath(err) {
		return false, nil
	}
	d.Free()
	return true, err
}

func (l *Client) trySend(r *Route, head *wire.LaneRecord, d *parcelmem.Draft) error {
	if !d.ForLane(&l.out.space) {
		if l.leaveIfStopped(r); r.Lane() != l || len(d.Data) > d.Home.MaxInBuffer {
			return errUnfit
		}
		return errFull
	}
	return l.write(r, head, d)
}

func (l *Client) awaitRoom(ctx context.Context, r *Route, head wire.LaneRecord, d *parcelmem.Draft) (err error) {
	d.Detach()
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	over := func() bool {
		if err = ctx.Err(); err == nil {
			err = l.trySend(r, &head, d)
		}
		return err != errFull //nolint:errorlint // never wrapped
	}
	if over() || l.finished()+1 == l.stalledAt || l.room.Poll(over, len(d.Data)) {
		return err
	}
	for range roomNaps {
		// Go's own timers are too coarse: the server would empty the lane and stand idle.
		if wait.Nap(roomNap); over() {
			return err
		}
	}
	l.stalledAt = l.finished() + 1
	return err
}

// finished returns the server's count of finished calls.
func (l *Client) finished() uint64 {
	l.out.mu.Lock()
	defer l.out.mu.Unlock()
	if !l.out.stopped {
		l.seenFinished = l.state.Finished.Load()
	}
	return l.seenFinished
}

func (l *Client) write(r *Route, head *wire.LaneRecord, d *parcelmem.Draft) error {
	l.out.mu.Lock()
	err := l.writeLocked(r, head, d)
	l.out.mu.Unlock()
	if err != nil && isCorrupt(err) {
		l.table.Corrupt(err)
	}
	return err
}

func (l *Client) writeLocked(r *Route, head *wire.LaneRecord, d *parcelmem.Draft) error {
	if l.out.stopped || r.lane.Load() != l {
		r.lane.CompareAndSwap(l, nil)
		return errUnfit
	}
	if l.sent-l.seenFinished >= wire.LaneWindow {
		if l.seenFinished = l.state.Finished.Load(); l.sent-l.seenFinished >= wire.LaneWindow { // observe: window
			return errFull
		}
	}
	oneway := head.Flags&wire.Oneway != 0
	if oneway {
		l.after = max(l.after, r.after.Load())
		head.Chain = l.after
	}
	if err := l.out.write(head, d); err != nil {
		return err
	}
	if l.sent++; oneway {
		return closedError(l.state.Closed.Load()) // observe: closed
	}
	return nil
}

// closedError says why a server may never see a call that is in its ring.
func closedError(closed uint32) error {
	switch closed {
	case 0:
		return nil
	case wire.ServerLostBroker:
		return fault.ErrBrokerGone
	}
	return fmt.Errorf("%w: its process has closed", fault.ErrDeadObject)
}

// Retire stops new calls. The lane goes when the last reply has come.
func (l *Client) Retire() {
	l.out.stop()
	l.config.Post(&wire.Message{Op: wire.OpLaneStopped, Lane: l.id})
	l.retired.Store(true)
	l.table.Close(nil)
}

// Fail stops new calls, and ends with err those whose replies have not come.
func (l *Client) Fail(err error) {
	l.out.stop()
	l.table.Close(err)
}

// A clientPort is a Client as its table sees it.
type clientPort Client

func (l *clientPort) Read(record []byte, reply *parcelmem.Arrival) (uint64, calls.Answer, error) {
	var head wire.LaneRecord
	lost, err := l.in.read(record, &head, reply)
	if err == nil && head.ID == 0 && head.Flags&wire.Void == 0 {
		err = errRecord
	}
	if err != nil || head.Flags&wire.Void != 0 {
		reply.Free()
		return 0, calls.Answer{}, err
	}
	if reply.Failure = head.Flags&wire.IsError != 0; lost == nil {
		lost = l.config.Home.CheckSize(len(reply.Data), true, reply.Failure)
	}
	if lost != nil {
		reply.Free()
		return head.ID, calls.Answer{Err: lost}, nil
	}
	return head.ID, calls.Answer{Reply: reply}, nil
}

func (l *clientPort) Corrupt(cause error) error {
	l.out.stop()
	l.fault()
	return fmt.Errorf("%w: %w", fault.ErrProtocol, cause)
}

func (l *clientPort) Cancel(id uint64, deadlinePassed bool) {
	l.config.Post(wire.Cancel(id, l.id, deadlinePassed))
}

func (l *clientPort) Left(last bool) {
	if last {
		l.close()
	}
	if last && l.retired.Load() {
		l.config.Post(&wire.Message{Op: wire.OpLaneDone, Lane: l.id})
	}
	l.left(last)
}
