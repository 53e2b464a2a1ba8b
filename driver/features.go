package driver

import (
	"errors"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

// offer returns what follows a Welcome.
func (r *router) offer(ownListener bool) wire.Offer {
	now := time.Now()
	o := wire.Offer{Features: wire.AllFeatures, Clock: int64(now.Sub(r.started)), Wall: now.UnixNano()}
	if ownListener {
		o.Features |= wire.OwnListener
	}
	return o
}

// takeFeatures carries out OpFeatures.
func (p *process) takeFeatures(m *wire.Message) error {
	if p.features != 0 || p.sent+p.received > 0 { // lanes and credit have been given by what it had
		return errors.New("chose its features too late")
	}
	if p.features = wire.Features(m.Code) & wire.AllFeatures; p.has(wire.RichLanes) {
		p.lanes.maxIn, p.lanes.maxOut = int(min(m.Count, wire.MaxLanesIn)), int(min(m.Limit, 1<<16))
	}
	return nil
}

func (p *process) has(f wire.Features) bool { return p.features&f != 0 }

// passDeadline writes the deadline of t, a call, into m, in the form that its receiver knows.
func (r *router) passDeadline(t *transaction, m *wire.Message) {
	if t.command.Timeout <= 0 {
		return
	}
	deadline := min(t.command.Timeout, 1<<62)
	if !t.is(wire.Absolute) {
		deadline += int64(t.started.Sub(r.started))
	}
	if t.to.has(wire.Deadlines) {
		m.Flags |= wire.Absolute
	} else {
		deadline -= int64(r.now.Sub(r.started))
	}
	m.Timeout = max(deadline, 1)
}
