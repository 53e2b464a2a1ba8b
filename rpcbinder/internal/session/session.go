// Package session is one end of an RPC Binder session: it joins connections, a table of addresses and this
// process's objects. Apart from the root, a client and a server follow the same rules.
//
// One lock guards a session's table and the state of its connections. It is never held across I/O or a handler.
package session

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/sched"
	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	brokerwire "github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/nodes"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

const (
	maxLinks = 1 << 20
	// How long connections wait for what may still be on its way, after the peer or this end has left.
	patienceAfterPeer = 250 * time.Millisecond
	patienceAfterSelf = 20 * time.Millisecond
)

var (
	errClosed = fmt.Errorf("%w: the RPC session was closed at this end", binder.ErrClosed)
	errSpent  = fmt.Errorf("%w: the RPC session has ended, since neither end holds an object of the other's", binder.ErrClosed)
)

// Config is what the set-up has settled.
type Config struct {
	Server  bool
	Version uint32
	Files   bool
	// MaxBody is the largest message that this end takes.
	MaxBody int
	// Plain makes this end behave as libbinder does: it neither greets nor answers a greeting.
	Plain bool
	// ID and Threads are what a server tells its client.
	ID      wire.SessionID
	Threads int
	// Patience is how long a missing oneway call is awaited once no more can be held.
	Patience time.Duration
	// Doubt is how long a oneway call waits for earlier ones that libbinder may have sent, or may not.
	Doubt time.Duration
	Log   *logqueue.Queue
	// Values is where a handler finds the transport's identity, by way of its caller's Lifetime.
	Values context.Context
}

type (
	table = nodes.Table[proxy, *incoming]
	node  = nodes.Node[proxy, *incoming]
)

// A Session is one end. Its methods may run at the same time.
type Session struct {
	Config
	caller  callctx.Peer
	cancel  context.CancelFunc // ends the caller's Lifetime
	group   object.Group
	proxies collect.Gauge
	lines   *sched.Scheduler
	resolve parcelrefs.Resolver // nil from version 2 on
	// destination is that of its parcels.
	destination link.Destination
	// agreedBody is the limit on messages that a greeting has settled, and 0 with any other peer.
	agreedBody atomic.Int64

	ended, finished chan struct{}

	mu       sync.Mutex
	table    *table
	root     *binder.Object
	conns    []*conn
	outgoing []*conn // those on which this end calls
	waiters  []*waiter
	room     chan struct{} // closed when a oneway call has run, if anyone waits for that
	flush    *time.Timer
	flushing bool
	open     int // connections
	active   int // handlers, and calls whose callers still wait
	idle     chan struct{}
	refusing bool
	err      error
}

// New returns a session with no connection.
func New(config Config) *Session {
	s := &Session{
		Config: config, table: nodes.New[proxy, *incoming](config.Server), lines: sched.New(1),
		proxies: collect.Gauge{Step: 1024, Ignore: 64, Limit: nodes.MaxNodes},
		ended:   make(chan struct{}), finished: make(chan struct{}),
	}
	s.caller = callctx.Peer{UID: binder.UnknownID, GID: binder.UnknownID, Groups: brokerwire.AnonymousGroups, NewBlob: blobmem.New}
	s.destination = link.Destination{Version: config.Version, Files: config.Files, Group: &s.group}
	s.caller.Lifetime, s.cancel = context.WithCancel(config.Values)
	s.group.AdmitLink = func(links int) error {
		if links > maxLinks {
			return &binder.QuotaError{Quota: "death_links", Wanted: int64(links), Limit: maxLinks}
		}
		return nil
	}
	if config.Version == wire.Version1 {
		s.resolve = s.resolveObject
	}
	return s
}

// SetRoot sets what a server answers GET_ROOT with.
func (s *Session) SetRoot(root *binder.Object) {
	s.watchRoot(root)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.root = root
}

// greeted reports whether both ends are this project's.
func (s *Session) greeted() bool { return s.agreedBody.Load() != 0 }

// Add takes over a connection, on which this end calls or else serves. There may be limit of its kind. If
// first is not nil it is written before anything else.
func (s *Session) Add(nc net.Conn, outgoing bool, limit int, first []byte) error {
	s.mu.Lock()
	count, err := len(s.outgoing), s.err
	if !outgoing {
		count = len(s.conns) - count
	}
	if err == nil && count >= limit {
		err = fmt.Errorf("%w: the session would have %d connections in that direction, limit %d", binder.ErrRefused, count+1, limit)
	}
	if err != nil {
		s.mu.Unlock()
		_ = nc.Close()
		return err
	}
	c := &conn{session: s, outgoing: outgoing, busy: true}
	c.Conn = link.New(nc, s.Files, s.MaxBody, c)
	if s.conns = append(s.conns, c); outgoing != s.conns[0].outgoing {
		for _, each := range s.conns {
			each.Relax()
		}
	}
	if s.open++; !outgoing {
		s.mu.Unlock()
		go survive(c.serve)
		return nil
	}
	s.outgoing = append(s.outgoing, c)
	if c.starting = first != nil; c.starting {
		s.mu.Unlock()
		out := link.NewOut()
		out.Bytes = append(out.Bytes, first...)
		err = c.Send(out)
		s.mu.Lock()
		c.starting = false
	}
	s.release(lease{conn: c})
	s.mu.Unlock()
	return err
}

// Ended is closed when no call can be made any more.
func (s *Session) Ended() <-chan struct{} { return s.ended }

// Finished is closed when, after that, all connections are closed and all handlers have returned.
func (s *Session) Finished() <-chan struct{} { return s.finished }

// Err returns why the session has ended, or nil.
func (s *Session) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// fail ends the session because of its peer or its transport.
func (s *Session) fail(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case errors.Is(cause, binder.ErrProtocol):
		if s.err == nil {
			s.Log.Logger().Warn("rpcbinder: a peer broke the protocol", "error", cause)
		}
		s.end(fmt.Errorf("%w: the RPC session has ended: %w", binder.ErrDeadObject, cause), 0)
	case s.err == nil: // the cause is not wrapped, or a caller could take an io.EOF for its handler's
		s.end(fmt.Errorf("%w: the RPC session has ended: %s", binder.ErrDeadObject, cause.Error()), patienceAfterPeer)
	}
}

// Abort ends the session at once, and cancels its handlers.
func (s *Session) Abort() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(errClosed, 0)
	s.cancel()
}

// end needs the lock. With patience, what the peer has sent is still read: an accepted oneway call must run,
// and a reply must reach its caller, whichever connection shows first that the peer has gone.
func (s *Session) end(why error, patience time.Duration) {
	first := s.err == nil
	if first {
		s.err = why
		for n := range s.table.All() {
			if n.Proxy != nil {
				n.Proxy.life.End(why)
			}
		}
		close(s.ended)
		s.dispatch()
		s.madeRoom()
	}
	for _, c := range s.conns {
		for _, f := range c.frames {
			f.ctx.Cancel(false)
		}
		switch {
		case !c.busy:
			c.busy = true
			go c.retire()
		case patience == 0:
			go c.Close()
		case first:
			go c.Drain(patience)
		}
	}
	s.checkIdle()
}

// leave needs the lock. It says that a call or a handler is over.
func (s *Session) leave() {
	if s.active--; s.active == 0 {
		s.checkIdle()
	}
}

func (s *Session) checkIdle() {
	if s.active > 0 {
		return
	}
	if s.idle != nil {
		close(s.idle)
		s.idle = nil
	}
	if s.err == nil || s.open != 0 {
		return
	}
	s.open, s.root = -1, nil
	for _, in := range s.table.Clear() {
		in.free()
	}
	s.cancel()
	close(s.finished)
}

// Shutdown refuses new calls, waits for those in flight and ends the session. If ctx ends first, it aborts.
func (s *Session) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if s.refusing = true; s.idle == nil {
		s.idle = make(chan struct{})
	}
	idle := s.idle
	s.checkIdle()
	s.mu.Unlock()
	if await(ctx, idle) && s.deliverOneways(ctx) {
		s.mu.Lock()
		s.end(errClosed, patienceAfterSelf)
		s.mu.Unlock()
		if await(ctx, s.finished) {
			return nil
		}
	}
	s.Abort()
	return ctx.Err()
}

func await(ctx context.Context, event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	case <-ctx.Done():
		return false
	}
}

// deliverOneways makes a call behind the oneway calls that the peer may not have read. libbinder drops those
// when any connection closes, and so may TCP.
func (s *Session) deliverOneways(ctx context.Context) bool {
	s.mu.Lock()
	var behind []*conn
	for _, c := range s.outgoing {
		if c.unconfirmed() && c.awaiting == 0 && (c.busy || !s.greeted() || !c.IsUnix()) {
			behind = append(behind, c)
		}
	}
	s.mu.Unlock()
	for _, c := range behind {
		reply, _ := s.call(ctx, wish{only: c}, wire.GetMaxThreads, s.newParcel())
		if reply.Release(); ctx.Err() != nil {
			return false
		}
	}
	return true
}
