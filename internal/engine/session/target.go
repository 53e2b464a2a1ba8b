package session

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/refs"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// A target is the object.Target of an object that is reached by way of a broker.
type target struct {
	*refs.Proxy
	session *Session
	spills  atomic.Pointer[chan struct{}] // see maxSpills
}

// A refsPort is a Session as its table of references sees it.
type refsPort Session

func (s *refsPort) NewTarget(p *refs.Proxy) object.Target {
	return &target{Proxy: p, session: (*Session)(s)}
}

func (s *refsPort) Post(m *wire.Message) { s.link.Post(m) }

func (t *target) address() parcelmem.Address {
	to := parcelmem.Address{Home: &t.session.home, To: t.session.recipient(t.Owner), Handle: t.ID}
	if l := t.Route.Lane(); l != nil {
		to.Lane = l.Buffer()
	}
	return to
}

// NewRequest implements object.Target.
func (t *target) NewRequest() *parcel.Parcel {
	return parcelmem.NewRequest(t.address())
}

// Call implements object.Target. It goes by a lane if it can, and else through the broker.
func (t *target) Call(ctx context.Context, code uint32, req *parcel.Parcel, flags wire.Flags) (*parcel.Parcel, error) {
	head := wire.LaneRecord{Handle: t.ID, Code: code, Flags: flags}
	handler, metadata := callctx.Outgoing(ctx)
	err := t.prepare(ctx, handler, &head)
	if err == nil && metadata != "" {
		err = t.session.checkMetadata(metadata)
	}
	if err != nil {
		req.Release()
		return nil, err
	}
	d, err := parcelmem.TakeRequest(t.address(), req)
	if err != nil {
		return nil, err
	}
	if metadata != "" && t.session.link.Features&wire.CallMetadata != 0 {
		head.Flags, d.Metadata = head.Flags|wire.HasMetadata, metadata
	}
	var a calls.Answer
	done, oneway := false, flags&wire.Oneway != 0
	switch l := t.Route.Lane(); {
	case l == nil || flags&wire.Anonymous != 0: // a lane carries this process's identity
	case oneway:
		done, a.Err = l.Send(ctx, &t.Route, &head, d)
	default:
		a, done = l.Call(ctx, &t.Route, &head, d)
	}
	if !done {
		a = t.callThroughBroker(ctx, &head, d)
	}
	switch {
	case a.Err != nil:
		return nil, t.session.relieve(ctx, t.explain(a.Err))
	case oneway:
		return nil, nil
	}
	reply, err := t.session.result(a)
	if err != nil {
		err = t.session.relieve(ctx, err)
	}
	return reply, err
}

// prepare checks that the call may be made, and takes what it needs from the context. Handler is the
// running call that makes it, or nil.
func (t *target) prepare(ctx context.Context, handler *callctx.Context, head *wire.LaneRecord) error {
	if err := t.Life().Err(); err != nil {
		return err
	}
	if head.Flags&wire.Anonymous != 0 && t.session.link.Features&wire.Forwarding == 0 {
		return errAlwaysIdentified
	}
	p := t.session.process
	if handler == nil && p.draining.Load() {
		return fault.ErrClosed
	}
	if head.Flags&wire.Oneway != 0 {
		return nil
	}
	if deadline, ok := ctx.Deadline(); ok {
		head.Deadline = t.session.onWire(deadline)
	}
	if handler != nil {
		p.host.Crew.Relieve()
		if head.Chain = handler.Chain(); head.Chain != 0 {
			head.Flags |= wire.Nested
			return nil
		}
	}
	head.Chain = rand.Uint64() | 1
	return nil
}

// farthest keeps a deadline from overflowing.
const farthest = 100 * 365 * 24 * time.Hour

// onWire returns a deadline on the broker's clock, or else the time that is left.
func (s *Session) onWire(deadline time.Time) int64 {
	now := time.Now()
	d := min(deadline.Sub(now), farthest)
	if s.link.Features&wire.Deadlines != 0 {
		d += now.Sub(s.link.Epoch)
	}
	return max(int64(d), 1)
}

// explain brings the proxy's state and the call's error into line, whichever came first.
func (t *target) explain(err error) error {
	switch {
	case err == fault.ErrDeadObject && t.ID != wire.ContextHandle: //nolint:errorlint // only the bare one is the broker's word
		t.session.refs.Kill(t.ID)
	case errors.Is(err, fault.ErrBadHandle) && t.Life().Err() != nil:
		return t.Life().Err()
	}
	return err
}

// result returns what Transact does, for an answer that has no Err.
func (s *Session) result(a calls.Answer) (*parcel.Parcel, error) {
	if a.Reply == nil {
		a.Reply = parcelmem.NewReply()
	}
	reply, err := a.Reply.Open()
	switch {
	case err != nil:
		a.Discard()
		return nil, err
	case !a.Reply.Failure:
		return reply, nil
	}
	defer reply.Release()
	if reply.Len() == 0 {
		return nil, fmt.Errorf("%w: the callee could not send its reply", fault.ErrNoResources)
	}
	if err = s.home.Errors.ReadFailure(reply); errors.Is(err, context.Canceled) && s.Err() != nil {
		return nil, s.Err() // the handler may have been canceled by the end of this very connection
	}
	return nil, err
}
