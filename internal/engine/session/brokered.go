package session

import (
	"context"
	"errors"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wire"
)

// maxSpills is how many spilled calls to one object may be in flight. Each holds a descriptor in the
// broker while it waits for room, so further callers wait here instead.
const maxSpills = 128

// callThroughBroker sends d and frees it, and waits for the answer. For a oneway call that is that it
// was accepted.
func (t *target) callThroughBroker(ctx context.Context, head *wire.LaneRecord, d *parcelmem.Draft) (a calls.Answer) {
	s := t.session
	m := wire.Message{Op: wire.OpCall, Flags: head.Flags, Code: head.Code, Target: t.ID}
	if head.Flags&wire.Oneway == 0 {
		m.Chain, m.Timeout = head.Chain, head.Deadline
	}
	if s.link.Features&wire.Deadlines != 0 {
		m.Flags |= wire.Absolute
	}
	place(&m, d)
	if m.Flags&wire.Oneway != 0 && t.sendOnCredit(m, d) {
		return a
	}
	if m.Flags&(wire.Spilled|wire.Nested|wire.NoWait) == wire.Spilled {
		turns := t.spillTurns()
		select {
		case turns <- struct{}{}:
			defer func() { <-turns }()
		case <-ctx.Done():
			a.Err = ctx.Err()
		}
	}
	var objects []wire.Object
	if a.Err == nil {
		objects, a.Err = s.pack(ctx, &m, d)
	}
	if a.Err != nil {
		d.Free()
		return a
	}
	block := d.HandOver()
	c := s.post(&m, objects, d.Metadata)
	if d.Free(); c == nil {
		return calls.Answer{Err: s.Err()}
	}
	c.Bulk = int(m.Size)
	s.expect(c)
	a, answered := s.calls.Await(ctx, c)
	if oneway := m.Flags&wire.Oneway != 0; answered {
		t.answered(a, block, oneway)
	} else {
		a.Err = ctx.Err()
		t.abandon(c, a.Err, block, oneway)
	}
	return a
}

// creditShift is where the Count of a oneway call's answer holds new credit, above the call's number.
const creditShift = 56

// answered lets go of a call's block, which the broker may read until it answers.
func (t *target) answered(a calls.Answer, block alloc.Block, oneway bool) {
	t.session.link.Arena.Free(block)
	if oneway {
		t.Route.Accepted(a.Count & (1<<creditShift - 1))
		t.Credit.Add(int32(a.Count >> creditShift))
	}
}

func (t *target) abandon(c *calls.Call, why error, block alloc.Block, oneway bool) {
	settle := func() {}
	if oneway {
		settle = t.Route.Unsettle()
	}
	t.session.calls.Abandon(c, why, func(a calls.Answer) {
		t.answered(a, block, oneway)
		settle()
	})
}

// sendOnCredit sends and frees d if it is a oneway call of the kind that the broker has accepted in advance.
func (t *target) sendOnCredit(m wire.Message, d *parcelmem.Draft) bool {
	if t.Credit.Load() <= 0 || len(d.Data)+len(d.Metadata) > wire.MaxCredited || m.Flags&wire.Spilled != 0 || len(d.Objects)+len(d.FDs) > 0 {
		return false
	}
	m.Flags |= wire.Credited
	link := t.session.link
	// A release ends the credit, and ends the life before it is posted.
	posted := link.PostOnCredit(&m, d.Metadata, &t.Credit, func() bool { return t.Route.Settled() && t.Life().Err() == nil })
	if posted == 0 {
		return false
	}
	link.Arena.FreeAfter(d.HandOver(), posted)
	d.Free()
	return true
}

func (t *target) spillTurns() chan struct{} {
	if t.spills.Load() == nil {
		t.spills.CompareAndSwap(nil, new(make(chan struct{}, maxSpills)))
	}
	return *t.spills.Load()
}

// post sends a message that is answered. It returns nil if the session has ended.
func (s *Session) post(m *wire.Message, objects []wire.Object, metadata wire.Metadata) *calls.Call {
	c := s.calls.Begin(m.Chain)
	if c != nil {
		m.ID = c.ID()
		s.link.PostCall(m, objects, metadata)
		s.repeatEnds(objects)
	}
	return c
}

// A brokerPort is a Session as its table of calls sees it.
type brokerPort Session

func (s *brokerPort) Read(record []byte, reply *parcelmem.Arrival) (uint64, calls.Answer, error) {
	var m wire.Message
	if _, ok := wire.Decode(&m, record); !ok {
		return 0, calls.Answer{}, errors.New("an answer is too short")
	}
	s.link.Replies.Release()
	return m.ID, (*Session)(s).readAnswer(&m, attachments{}, reply), nil
}

func (s *brokerPort) Corrupt(cause error) error {
	s.link.Check(cause)
	return s.link.Err()
}

func (s *brokerPort) Cancel(id uint64, deadlinePassed bool) {
	s.link.Post(wire.Cancel(id, 0, deadlinePassed))
}

func (s *brokerPort) Left(last bool) {
	if last {
		s.link.Memory.Release()
	}
	s.process.madeProgress()
}

// readAnswer returns what an OpReply or an OpFailed holds. It takes over reply, which is empty.
func (s *Session) readAnswer(m *wire.Message, with attachments, reply *parcelmem.Arrival) (a calls.Answer) {
	switch reply.Failure = m.Flags&wire.IsError != 0; {
	case m.Op == wire.OpFailed:
		a.Err = s.refusal(m)
	case m.Target == 0 && !reply.Failure:
		a.Count = m.Count | m.Limit<<creditShift
	default:
		if a.Err = s.unpack(m, with, reply, m.Target); a.Err == nil {
			return calls.Answer{Reply: reply}
		}
	}
	reply.Free()
	return a
}
