package session

import (
	"context"
	"fmt"
	"runtime"
	"time"
	"weak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/nodes"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// flushAfter is how long a DEC_STRONG waits for a message to go with, or for others to join it.
const flushAfter = time.Millisecond

// A proxy is the object.Target of a peer's object. The object is apart from it, so that the collector can tell
// when the user has dropped that.
type proxy struct {
	session *Session
	node    *node
	life    object.Life

	// The session's lock guards the rest.
	weak     weak.Pointer[object.Object]
	released bool
	via      mark // of the latest oneway call
	left     mark // of the last one on an earlier connection, if the peer is libbinder
	ahead    int  // how many have been sent since that
	failed   bool // the latest two-way call ended with a status
}

// Of returns the session that o is a proxy of, or nil.
func Of(o *binder.Object) *Session {
	if p, ok := (*object.Object)(o).Target().(*proxy); ok {
		return p.session
	}
	return nil
}

// Stability returns the level of a local object or of a session's proxy.
func Stability(o *binder.Object) int32 {
	inner := (*object.Object)(o)
	if l := inner.Local(); l != nil {
		return nodes.StabilityOf(l)
	}
	if p, ok := inner.Target().(*proxy); ok {
		return p.node.Stability
	}
	return parcelrefs.System
}

// NewRequest implements object.Target.
func (p *proxy) NewRequest() *parcel.Parcel { return p.session.newParcel() }

func (s *Session) newParcel() *parcel.Parcel { return link.NewParcel(&s.destination) }

// Life implements object.Target.
func (p *proxy) Life() *object.Life { return &p.life }

// Release implements object.Target.
func (p *proxy) Release() {
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	p.drop((*collect.Gauge).Released)
}

// collected releases p, unless it has arrived again since its object was dropped.
func (p *proxy) collected() {
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	if p.weak.Value() == nil {
		p.drop((*collect.Gauge).Collected)
	}
}

func (p *proxy) drop(uncount func(*collect.Gauge, int64)) {
	if p.released {
		return
	}
	s := p.session
	p.released = true
	p.life.End(binder.ErrReleased)
	uncount(&s.proxies, 1)
	if p.failed && p.node.Sent() > 0 && s.Version == wire.Version1 && s.err == nil {
		// Android 15 keeps the count of a failed call until another succeeds, and we may not release before.
		s.table.Pin(p.node)
		go p.collectCount()
	}
	s.table.Drop(p.node)
	s.settle()
}

func (p *proxy) collectCount() {
	s := p.session
	reply, _ := s.call(context.Background(), wish{target: &proxy{session: s, node: p.node}}, pingCode, s.newParcel())
	reply.Release()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table.Unpin(p.node)
	s.settle()
}

// arrive needs the lock. It counts an object in a parcel.
func (s *Session) arrive(a wire.Address, stability int32) (*binder.Object, error) {
	n, err := s.table.Arrive(a, stability)
	switch {
	case err != nil:
		return nil, err
	case n.Local != nil:
		return (*binder.Object)(n.Local), nil
	case n.Proxy == nil:
		n.Proxy = &proxy{session: s, node: n, life: object.Life{Group: &s.group}}
		if s.proxies.Add(1); s.err != nil {
			n.Proxy.life.End(s.err)
		}
	}
	p := n.Proxy
	o := p.weak.Value()
	if o == nil {
		o = object.NewProxy(p)
		p.weak = weak.Make(o)
		runtime.AddCleanup(o, (*proxy).collected, p)
	}
	return (*binder.Object)(o), nil
}

// resolveObject is the parcelrefs.Resolver of version 1.
func (s *Session) resolveObject(address uint64, stability int32) (any, error) {
	s.mu.Lock()
	o, err := s.arrive(wire.Address(address), stability)
	s.settle()
	s.mu.Unlock()
	collect.Pace()
	return o, err
}

// checkSendable needs the lock. It returns why the objects cannot all be sent.
func (s *Session) checkSendable(objects []*object.Object) error {
	for _, o := range objects {
		switch p, ok := o.Target().(*proxy); {
		case o.Local() != nil:
		case !ok || p.session != s:
			return fmt.Errorf("%w: an object in the parcel belongs to another RPC session or to a broker", binder.ErrBadHandle)
		case p.released:
			return fmt.Errorf("%w: it cannot be sent", binder.ErrReleased)
		}
	}
	return s.table.Room(objects)
}

// settle needs the lock, and follows a change to the table.
func (s *Session) settle() {
	switch {
	case s.err != nil:
	case s.table.Spent():
		s.end(errSpent, patienceAfterSelf)
	case !s.table.Owes() || s.flushing:
	case s.flush == nil:
		s.flushing, s.flush = true, time.AfterFunc(flushAfter, s.sendDue)
	default:
		s.flushing = true
		s.flush.Reset(flushAfter)
	}
}

// sendDue sends the DEC_STRONG messages that no other has taken along. It has a goroutine of its own because
// libbinder may leave them unread until the socket is full.
func (s *Session) sendDue() {
	out := link.NewOut()
	s.mu.Lock()
	c := s.bestRead()
	if s.err == nil {
		out.Bytes = s.table.AppendDue(out.Bytes)
	}
	s.mu.Unlock()
	if len(out.Bytes) > 0 {
		_ = c.Send(out) // a failure ends the session
	} else {
		out.Free()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flushing = false
	s.settle()
}

// bestRead returns the connection that the peer is likeliest to be reading.
func (s *Session) bestRead() *conn {
	if c := s.idleConn(&wish{}); c != nil {
		return c
	}
	for _, c := range s.outgoing {
		if !c.starting {
			return c
		}
	}
	return s.conns[0]
}
