package session

import (
	"sync"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/sched"
	"github.com/gobinder/gobinder/rpcbinder/internal/nodes"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// handleOneway needs the lock, which it gives up. It runs the call, or holds it until its turn.
func (c *conn) handleOneway(call incoming, nested bool) {
	s, in, turn := c.session, &call, nodes.Stale
	if in.target != nil {
		turn = s.offer(in, nested)
	}
	switch turn {
	case nodes.Run:
		s.mu.Unlock()
		if !nested {
			s.runOneways(in, &c.contexts, func() {})
			return
		}
		// The object may be busy with a oneway call whose handler awaits a reply on this very connection.
		free := make(chan struct{})
		letGo := sync.OnceFunc(func() { close(free) })
		go func() {
			defer letGo()
			s.runOneways(in, new(callctx.Slab), letGo)
		}()
		<-free
		return
	case nodes.Held:
	default:
		if in.free(); in.target != nil {
			s.table.Served(in.target)
			s.settle()
		}
	}
	s.leave()
	s.mu.Unlock()
	if turn == nodes.Overflow {
		c.violated(wire.Violation("oneway calls wait for one that does not come; the limits are %d calls and %d bytes",
			nodes.MaxHeld, nodes.MaxHeldBytes))
	}
}

// offer needs the lock, which it gives up while there is no room. The socket then holds the sender back. If no
// handler would make room, the call that all wait for may still be on its way on another connection, for a while.
func (s *Session) offer(in *incoming, nested bool) nodes.Turn {
	m := in.message
	if lanes := len(s.conns) - len(s.outgoing); in.target.MayBeEarly(m.Number, lanes) && !s.greeted() {
		for late := time.After(s.Doubt); s.awaitRoom(late); {
			if !in.target.MayBeEarly(m.Number, lanes) {
				break
			}
		}
	}
	cost := m.Cost() + len(in.metadata)
	for {
		var late <-chan time.Time
		switch turn := s.table.Offer(in.target, m.Number, in, cost); {
		case turn != nodes.Wait && turn != nodes.Overflow:
			return turn
		case turn == nodes.Wait && !nested: // a nested one may be holding up that very handler
		case s.err == nil:
			late = time.After(s.Patience)
		default:
			late = time.After(patienceAfterPeer)
		}
		if !s.awaitRoom(late) {
			return nodes.Overflow
		}
	}
}

// awaitRoom needs the lock, which it gives up until a oneway call has run. It reports false if late comes first.
func (s *Session) awaitRoom(late <-chan time.Time) bool {
	if s.room == nil {
		s.room = make(chan struct{})
	}
	room := s.room
	s.mu.Unlock()
	defer s.mu.Lock()
	select {
	case <-room:
		return true
	case <-late:
		return false
	}
}

func (s *Session) madeRoom() {
	if s.room != nil {
		close(s.room)
		s.room = nil
	}
}

// runOneways runs in, and then each held call whose turn that brings. It calls waiting before it waits
// for the object.
func (s *Session) runOneways(in *incoming, contexts *callctx.Slab, waiting func()) {
	defer func() {
		if in != nil { // the handler has called runtime.Goexit
			go s.runOneways(s.nextOneway(in), new(callctx.Slab), waiting)
		}
	}()
	for ; in != nil; in = s.nextOneway(in) {
		if in.ctx, in.reply = contexts.Oneway(&s.caller), s.newParcel(); in.err == nil && in.ctx.Err() == nil {
			s.runInLine(in, waiting)
		}
	}
}

// A turn tells a oneway call that those from other sessions and from brokers have left its object.
type turn struct {
	ticket sched.Ticket
	come   chan struct{}
}

func (t *turn) Start()            { t.come <- struct{}{} }
func (*turn) Awaiting(uint64) int { return 0 }

func (s *Session) runInLine(in *incoming, waiting func()) {
	t := &turn{come: make(chan struct{}, 1)}
	t.ticket = sched.Ticket{Runner: t, Line: &in.target.Local.Local().Line, Free: true}
	if !s.lines.Admit(&t.ticket) {
		waiting()
		<-t.come
	}
	defer t.ticket.Finish()
	s.run(in)
}

// nextOneway ends a call that has had its turn.
func (s *Session) nextOneway(in *incoming) *incoming {
	if in.ctx.Finish(); in.err != nil {
		s.log(in, "rpcbinder: a oneway call failed", "error", in.err)
	}
	in.free()
	s.mu.Lock()
	defer s.mu.Unlock()
	next, ok := s.table.Next(in.target)
	s.table.Served(in.target)
	s.settle()
	if s.madeRoom(); !ok {
		s.leave()
	}
	return next
}
