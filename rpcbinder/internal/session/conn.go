package session

import (
	"context"
	"fmt"
	"slices"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	brokerwire "github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/nodes"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// onewayWindow is how many oneway calls to an object may overtake others. libbinder holds them without slowing
// their sender, up to a limit, and hands them back before they have run. So only a reply shows that it has caught up.
const onewayWindow = nodes.MaxHeld / 4

var errNoConnection = fmt.Errorf("%w: the client opened no incoming connection, so it can be called only "+
	"by a two-way call with the context of one of its own", wire.WouldBlock)

// A conn carries one stack of calls: the two ends' calls alternate in it.
type conn struct {
	*link.Conn
	session  *Session
	outgoing bool
	contexts callctx.Slab // its reader's

	// The session's lock guards the rest.
	busy     bool    // a caller has it, or it is served
	sending  bool    // that caller only writes a oneway call
	starting bool    // its set-up is not yet written
	awaiting int     // this end's calls in the stack
	frames   []frame // the peer's
	last     *node   // the target of the latest oneway call, unless a reply has come since
	replies  uint64  // how many have come
}

// A mark is where a oneway call went.
type mark struct {
	*conn
	before uint64 // its count of replies
}

// open reports whether no reply has come behind that call.
func (m mark) open() bool { return m.conn != nil && m.replies == m.before }

// replied says that the peer is past all oneway calls on c.
func (c *conn) replied() {
	c.last = nil
	c.replies++
}

// A frame is a two-way call of the peer's, whose handler may use the connection for calls of its own.
type frame struct {
	ctx      *callctx.Context
	lent     bool
	returned chan struct{} // set if the handler has returned while it was lent; closed when it comes back
}

// A lease is the use of a connection for one call.
type lease struct {
	*conn
	nested bool
}

// A wish is what a call asks for: mainly, which connections it may use.
type wish struct {
	target   *proxy           // nil for a special call
	handler  *callctx.Context // the running call that it is made for, or nil
	oneway   bool
	detached bool // it may outlast that handler
	only     *conn
	metadata brokerwire.Metadata
}

type waiter struct {
	wish
	lease lease
	err   error
	ready chan struct{}
}

// unconfirmed reports whether the peer may still be at a oneway call on c.
func (c *conn) unconfirmed() bool { return c.last != nil && c.last.Sent() > 0 }

// HandedBack implements link.Events.
func (c *conn) HandedBack(a wire.Address, amount uint32) {
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table.HandedBack(a, amount)
	s.settle()
}

// Watched implements link.Events. libbinder may write a DEC_STRONG behind its oneway calls, and serves nothing
// on that thread until it has room. So a oneway handler that calls back could wait for itself, were c left unread.
func (c *conn) Watched() (readOn bool) {
	s := c.session
	s.mu.Lock()
	unasked := c.outgoing && c.awaiting == 0
	s.mu.Unlock()
	if unasked {
		s.fail(wire.Violation("a call or a reply came on a connection where none was awaited"))
	}
	return !unasked && !s.greeted()
}

// Failed implements link.Events.
func (c *conn) Failed(err error) { c.session.fail(err) }

// retire follows the last use of c.
func (c *conn) retire() {
	c.Free()
	s := c.session
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open--
	s.checkIdle()
}

// acquire needs the lock, which it gives up while it waits.
func (s *Session) acquire(ctx context.Context, w wish) (lease, error) {
	if l, err := s.choose(&w); l.conn != nil || err != nil {
		return l, err
	}
	me := &waiter{wish: w, ready: make(chan struct{})}
	s.waiters = append(s.waiters, me)
	s.mu.Unlock()
	await(ctx, me.ready)
	s.mu.Lock()
	if me.lease.conn == nil && me.err == nil {
		s.waiters = slices.DeleteFunc(s.waiters, func(other *waiter) bool { return other == me })
		return lease{}, ctx.Err()
	}
	return me.lease, me.err
}

// choose takes a connection if it can. Without a lease or an error, the call must wait.
func (s *Session) choose(w *wish) (lease, error) {
	if s.err != nil {
		return lease{}, s.err
	}
	caller, inChain := s.waitingCaller(w)
	if caller == nil || w.oneway || w.detached {
		if c := s.idleConn(w); c != nil {
			c.busy, c.sending = true, w.oneway
			return lease{conn: c}, nil
		}
	}
	switch {
	case caller != nil:
		caller.frames[len(caller.frames)-1].lent = true
		return lease{caller, true}, nil
	case len(s.outgoing) == 0 && !inChain:
		return lease{}, errNoConnection
	}
	return lease{}, nil
}

// waitingCaller returns a connection on which the peer waits for a call of w's chain, and would serve w.
// inChain says that there is one, though another call may have it now.
func (s *Session) waitingCaller(w *wish) (free *conn, inChain bool) {
	if w.handler == nil || w.handler.Chain() == 0 {
		return nil, false
	}
	for _, c := range s.conns {
		if w.oneway && !c.outgoing { // libbinder would not do that
			continue
		}
		for i, f := range c.frames {
			if f.ctx.Chain() != w.handler.Chain() || f.returned != nil {
				continue
			}
			if inChain = true; !f.lent && i == len(c.frames)-1 && (free == nil || f.ctx == w.handler) {
				free = c
			}
		}
	}
	return free, inChain
}

// idleConn prefers one on which the peer is not busy with a oneway call. But oneway calls to an object stay on
// one connection, so that its socket holds a fast sender back, and the peer need hold none.
func (s *Session) idleConn(w *wish) (found *conn) {
	only := w.only
	if p := w.target; w.oneway {
		stays := p.via.open() && (p.node.Sent() > 0 || !s.greeted())
		movable := stays && p.via.busy && !p.via.sending // a two-way call may be waiting for this one
		if p.left.open() && (movable || p.ahead >= onewayWindow) {
			return nil
		}
		if stays && !movable {
			only = p.via.conn
		}
	}
	for _, c := range s.outgoing {
		switch {
		case c.busy || only != nil && c != only:
		case c.last == nil:
			return c
		case found == nil || found.unconfirmed() && !c.unconfirmed():
			found = c
		}
	}
	return found
}

// release needs the lock.
func (s *Session) release(l lease) {
	switch {
	case l.nested:
		f := &l.frames[len(l.frames)-1]
		if f.lent = false; f.returned != nil {
			close(f.returned)
		}
	case s.err != nil:
		go l.retire()
	default:
		l.busy, l.sending = false, false
	}
	s.dispatch()
}

// dispatch serves the waiters that can be, first come first.
func (s *Session) dispatch() {
	if len(s.waiters) == 0 {
		return
	}
	isIdle := func(c *conn) bool { return !c.busy }
	anyIdle := slices.ContainsFunc(s.outgoing, isIdle)
	s.waiters = slices.DeleteFunc(s.waiters, func(w *waiter) bool {
		if !anyIdle && w.handler == nil && s.err == nil {
			return false
		}
		if w.lease, w.err = s.choose(&w.wish); w.lease.conn == nil && w.err == nil {
			return false
		}
		anyIdle = slices.ContainsFunc(s.outgoing, isIdle)
		close(w.ready)
		return true
	})
}
