package session

import (
	"sync"
	"time"

	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/refs"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/wire"
)

const maxCachedOrigins = 256

// origin returns where the calls of the process that m is stamped with come from. It needs the inbox's
// lock.
func (s *Session) origin(m *wire.Message, groups []byte) *serve.Origin {
	in, p := &s.inbox, s.process
	from := in.origins[m.Peer]
	if from == nil {
		if in.origins == nil || len(in.origins) >= maxCachedOrigins {
			in.origins = map[uint64]*serve.Origin{}
		}
		from = &serve.Origin{
			Host: &p.host, Connection: s, Route: (*brokerRoute)(s),
			Caller:  s.caller(m, groups),
			ReplyTo: parcelmem.Address{Home: &s.home, To: s.recipient(m.Peer)},
		}
		from.Caller.NewBlob = from.ReplyTo.NewBlob
		in.origins[m.Peer] = from
	}
	return from
}

// takeCall admits a call that has come through the broker.
func (s *Session) takeCall(m *wire.Message, tail []byte) {
	metadata, groups := s.takeMetadata(m, tail)
	var (
		names  refs.Names
		free   uint64
		c      = serve.New(s.origin(m, groups))
		oneway = m.Flags&wire.Oneway != 0
		l      = s.lanes.from(m.Peer &^ wire.AnonymousPeer) // anonymous calls keep their order against the lane too
	)
	if l != nil {
		names = l.Names()
	}
	if oneway { // a two-way call is freed by its reply
		free = m.ID
	}
	lost := s.unpack(m, s.attachments(m, names), &c.Request, free)
	c.Request.Metadata = metadata
	h := serve.Header{ID: m.ID, Chain: m.Chain, Code: m.Code, Flags: m.Flags}
	if m.Timeout > 0 && m.Flags&wire.Absolute != 0 {
		h.Deadline = s.link.Epoch.Add(time.Duration(m.Timeout))
	} else if m.Timeout > 0 {
		h.Deadline = time.Now().Add(time.Duration(m.Timeout))
	}
	export := s.refs.Hold(m.Target)
	c.Begin(export.Local(), &h, lost)
	s.served.add(c, export)

	var now bool
	if oneway && l != nil {
		now = l.AdmitOneway(c, m.ID)
	} else {
		now = c.Admit()
	}
	if oneway {
		s.inbox.lastOneway = m.ID
	}
	if now {
		s.inbox.runnable = append(s.inbox.runnable, c)
	}
}

// brokeredCalls are those that have come through the broker and are not over, by its number for them.
type brokeredCalls struct {
	mu    sync.Mutex
	calls map[uint64]brokeredCall
}

type brokeredCall struct {
	context *callctx.Context
	export  *refs.Export
}

func (b *brokeredCalls) add(c *serve.Call, export *refs.Export) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.calls == nil {
		b.calls = map[uint64]brokeredCall{}
	}
	b.calls[c.ID] = brokeredCall{c.Context, export}
}

func (b *brokeredCalls) remove(id uint64) *refs.Export {
	b.mu.Lock()
	defer b.mu.Unlock()
	defer delete(b.calls, id)
	return b.calls[id].export
}

func (b *brokeredCalls) cancel(id uint64, deadlinePassed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if c, ok := b.calls[id]; ok {
		c.context.Cancel(deadlinePassed)
	}
}

func (b *brokeredCalls) cancelAll() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range b.calls {
		c.context.Cancel(false)
	}
}

// A brokerRoute is a Session as the calls that came through the broker see it.
type brokerRoute Session

func (s *brokerRoute) Reply(c *serve.Call, flags wire.Flags, w *attend.Worker) error {
	return (*Session)(s).replyThroughBroker(c, 0, flags, w)
}

func (s *brokerRoute) Done(c *serve.Call) {
	s.served.remove(c.ID).Drop()
	c.Discard()
}

// replyThroughBroker sends c.Reply, to a call that came by the given lane or else by the broker.
func (s *Session) replyThroughBroker(c *serve.Call, lane uint64, flags wire.Flags, w *attend.Worker) error {
	m, d := wire.Message{Op: wire.OpReply, Flags: flags, ID: c.ID, Lane: lane}, &c.Reply
	if place(&m, d); m.Flags&wire.Spilled != 0 || len(d.FDs) > 0 {
		w.Begin(len(d.Data), true) // it may have to wait for the socket
		defer w.End()
	}
	objects, err := s.pack(s.process.lifetime, &m, d)
	if err == nil {
		s.link.Arena.FreeAfter(d.HandOver(), s.link.PostParcel(&m, objects))
		s.repeatEnds(objects)
	}
	return err
}
