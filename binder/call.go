package binder

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// maxSpills is how many spilled calls to one object may be in flight. Each holds a descriptor in the
// broker while it waits for room, so further callers wait here instead.
const maxSpills = 128

// An outgoing is a call on its way out.
type outgoing struct {
	proxy   *proxy
	draft   *draft
	request *parcel.Parcel // nil once released
	data    []byte         // the request's, where it is now
	code    uint32
	flags   wire.Flags
	chain   uint64
	timeout int64
}

func (p *proxy) newDraft() *draft {
	var buffer *laneBuffer
	if lane := p.lane.Load(); lane != nil {
		buffer = &lane.buffer
	}
	d := drafts.Get().(*draft)
	d.target = p
	d.open(p.session, p.peer, buffer)
	return d
}

// call sends req, on a lane if it can and else through the broker, and releases it.
func (p *proxy) call(ctx context.Context, code uint32, req *parcel.Parcel, flags wire.Flags) (*parcel.Parcel, error) {
	var (
		out  outgoing
		flat bool
	)
	out.proxy, out.request, out.code, out.flags = p, req, code, flags
	out.data, flat = req.Flat()
	if out.draft, _ = req.Memory().(*draft); out.draft == nil {
		out.draft = p.newDraft() // to hold a copy
	}
	var a answer
	if a.err = out.prepare(ctx); a.err == nil {
		if lane := p.lane.Load(); lane == nil || !flat || !lane.call(ctx, &out, &a) {
			a = p.session.call(ctx, &out)
		}
	}
	out.release()
	switch {
	case a.err != nil:
		return nil, p.explain(a.err)
	case flags&wire.Oneway != 0:
		return nil, nil
	}
	reply, err := a.result()
	if err != nil && errors.Is(err, context.Canceled) {
		// The handler may have been canceled by the end of this very connection.
		err = firstError(p.session.failure(), err)
	}
	return reply, err
}

func (out *outgoing) release() {
	if out.request == nil {
		return
	}
	if copied := &out.draft.parcel; copied != out.request {
		copied.Release()
	}
	out.request.Release()
	out.request = nil
}

// prepare checks that the call may be made, and takes what it needs from the context.
func (out *outgoing) prepare(ctx context.Context) error {
	p, s := out.proxy, out.proxy.session
	if err := p.failure(); err != nil {
		return err
	}
	if out.draft.target != p {
		// It may lie in memory that another process can read.
		return fmt.Errorf("%w: the parcel was made for another object", ErrIllegalArgument)
	}
	if err := out.draft.checkSize(len(out.data)); err != nil {
		return err
	}
	if s.draining.Load() && callOf(ctx) == nil {
		return ErrClosed
	}
	if out.flags&wire.Oneway != 0 {
		return nil
	}
	if deadline, ok := ctx.Deadline(); ok {
		out.timeout = max(int64(time.Until(deadline)), 1)
	}
	if info := callOf(ctx); info != nil {
		s.dispatcher.relieve()
		if out.chain = info.chain; out.chain != 0 {
			out.flags |= wire.Nested
			return nil
		}
	}
	out.chain = rand.Uint64() | 1
	return nil
}

// explain brings the proxy's state and the call's error into line, whichever came first.
func (p *proxy) explain(err error) error {
	switch {
	case err == ErrDeadObject && p.handle != wire.ContextHandle: //nolint:errorlint // only the bare one is the broker's word
		p.session.handles.kill(p.handle)
	case errors.Is(err, ErrBadHandle) && p.failure() != nil:
		return p.failure()
	}
	return err
}

// call sends a call through the broker and waits for the answer, which for a oneway call is that it
// was accepted.
func (s *session) call(ctx context.Context, out *outgoing) answer {
	p := out.proxy
	var inArena bool
	if out.data, inArena = out.draft.readyForBroker(out.data); !inArena && out.flags&(wire.Nested|wire.NoWait) == 0 {
		turns := p.spillTurns()
		select {
		case turns <- struct{}{}:
			defer func() { <-turns }()
		case <-ctx.Done():
			return answer{err: ctx.Err()}
		}
	}
	m := wire.Message{Op: wire.OpCall, Flags: out.flags, Code: out.code, Target: p.handle, Chain: out.chain, Timeout: out.timeout}
	contents := out.request.Contents()
	contents.Data = out.data
	objects, err := out.draft.pack(ctx, &m, &contents, inArena)
	if err != nil {
		return answer{err: err}
	}
	t := &s.calls
	t.mu.Lock()
	c := t.add(out.chain)
	c.block, c.size, m.ID = out.draft.giveUp(), m.Size, c.id
	if out.flags&wire.Oneway != 0 {
		c.oneway = p
	}
	s.post(&m, objects)
	out.release()
	return t.await(ctx, c)
}

func (p *proxy) spillTurns() chan struct{} {
	if p.spills.Load() == nil {
		p.spills.CompareAndSwap(nil, new(make(chan struct{}, maxSpills)))
	}
	return *p.spills.Load()
}

// command asks something of the broker itself.
func (s *session) command(ctx context.Context, m *wire.Message, objects ...parcel.Object) answer {
	table := s.dispatcher.exportAll(objects)
	s.calls.mu.Lock()
	c := s.calls.add(0)
	c.size, m.ID = 0, c.id
	s.post(m, table)
	return s.calls.await(ctx, c)
}

// readAnswer reads a record of the broker's reply ring.
func (s *session) readAnswer(record []byte) (uint64, answer, error) {
	var m wire.Message
	if _, ok := wire.Decode(&m, record); !ok {
		return 0, answer{}, errRecord
	}
	s.calls.ring.Release()
	return m.ID, s.answerFrom(&m, nil, nil, nil), nil
}

// answerFrom makes the answer that an OpReply or OpFailed holds. It owns fds.
func (s *session) answerFrom(m *wire.Message, objects []parcel.Object, fds []int, lost error) answer {
	switch {
	case m.Op == wire.OpFailed:
		return answer{err: brokerError(wire.Status(m.Code), m.Count, m.Limit)}
	case m.Target == 0 && m.Flags&wire.IsError == 0:
		return answer{count: m.Count}
	}
	reply := newArrival()
	if m.Target != 0 {
		reply.session, reply.freeID = s, m.Target
	}
	if err := reply.fromBroker(s, m, objects, fds); err != nil || lost != nil {
		reply.parcel.Release()
		return answer{err: firstError(lost, err)}
	}
	return answer{reply: reply, failed: m.Flags&wire.IsError != 0}
}

func firstError(a, b error) error {
	if a != nil {
		return a
	}
	return b
}

// An answer is how a call or a command ended.
type answer struct {
	reply  *arrival // nil if it is empty
	failed bool     // the reply holds an error
	count  uint64
	err    error
}

// result returns what Transact does.
func (a answer) result() (*parcel.Parcel, error) {
	switch {
	case a.err != nil:
		return nil, a.err
	case a.reply == nil:
		a.reply = newArrival()
		a.reply.parcel.Attach(a.reply, &parcel.Contents{ReadOnly: true})
	case a.failed:
		defer a.discard()
		if a.reply.parcel.Len() == 0 {
			return nil, fmt.Errorf("%w: the callee could not send its reply", ErrNoResources)
		}
		return nil, firstError(ReadStatus(&a.reply.parcel), ErrProtocol)
	}
	return &a.reply.parcel, nil
}

func (a answer) discard() {
	if a.reply != nil {
		a.reply.parcel.Release()
	}
}
