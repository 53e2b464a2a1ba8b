package driver

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

// A lane carries calls from client to server and their replies. The broker never maps it.
//
// It ends in steps, so that no call is lost: the broker asks the client to retire it; the client
// says that it has stopped writing calls; the broker tells the server to take what is left; the
// client says that its last reply has come. A new lane for the pair may open after the second step.
type lane struct {
	id             uint64
	client, server *process
	opened         time.Time
	granted        map[*ref]struct{}
	retiring       bool
	stopped        bool

	slot   int    // of its counter in the server's status page
	base   uint64 // that counter when the lane opened
	calls  uint64 // as of the last look
	active time.Time

	cancels, replies unseen
}

// unseen counts messages passed on for a lane since their receiver last made progress.
type unseen struct {
	taken uint64
	count int
}

// laneTable is a process's part in lanes.
type laneTable struct {
	maxIn, maxOut int
	out           map[*process]*lane // not stopped, by server
	all           map[uint64]*lane
	slots         [wire.MaxLanesIn]bool
	barred        map[*process]bool // servers with which it shared a lane that was corrupted
	// misjudges marks a process of plain lanes that may have other numbers for users than the broker. It
	// compares a peer's with its own, and could so trust the memory of another user.
	misjudges bool
}

// callWeight is the size for which a parcel counts as one more call toward a lane.
const callWeight = 256 << 10

// mayHaveLane reports whether ref's two ends can share a lane, now or later.
func (r *router) mayHaveLane(ref *ref) bool {
	client, server := ref.holder, ref.node.owner
	return !r.laneRules.Disabled && ref.node.flags&wire.RefusesLanes == 0 && client != server &&
		client.lanes.maxOut > 0 && server.lanes.maxIn > 0 && client.has(wire.RichLanes) == server.has(wire.RichLanes) &&
		(!client.lanes.misjudges && !server.lanes.misjudges || identity.Same(client.who.UID, server.who.UID))
}

// count adds to the calls on ref within the present second, and returns them.
func (ref *ref) count(now time.Time, calls int) int {
	if now.Sub(ref.heat) > time.Second {
		ref.heat, ref.calls = now, 0
	}
	ref.calls += calls
	return ref.calls
}

// warm counts a call or a reply that has gone through the broker, and moves ref to a lane if such calls
// come often or are large.
func (r *router) warm(ref *ref, calls int) {
	if ref == nil || ref.lane != nil || !r.mayHaveLane(ref) || ref.count(r.now, calls) < r.laneRules.After {
		return
	}
	client, server := ref.holder, ref.node.owner
	ref.calls = 0
	l := client.lanes.out[server]
	if l == nil {
		l = r.openLane(client, server)
	}
	if l == nil || l.retiring {
		return
	}
	// The client hears of the route only once the server has confirmed it.
	ref.lane, ref.grant = l, r.nextID()
	l.granted[ref] = struct{}{}
	server.post(&wire.Message{Op: wire.OpGrant, Lane: l.id, Target: ref.handle, ID: ref.node.id, Count: ref.grant})
}

// openLane returns nil if the pair cannot have a lane now, which costs them only speed.
func (r *router) openLane(client, server *process) *lane {
	slot := slices.Index(server.lanes.slots[:server.lanes.maxIn], false)
	if slot < 0 || len(client.lanes.out) >= client.lanes.maxOut || client.lanes.barred[server] ||
		server.port.backlog() > 0 || client.port.backlog() > 0 || client.account.charge(wire.Lanes, 1) != nil {
		return nil
	}
	fds, err := laneFiles(r.sizes.LaneSize(), client.has(wire.RichLanes))
	if err != nil {
		client.account.refund(wire.Lanes, 1)
		r.log.Debug("cannot open a lane", client.attr("client"), server.attr("server"), "error", err)
		return nil
	}
	l := &lane{
		id: r.nextID(), client: client, server: server, opened: r.now, active: r.now, granted: map[*ref]struct{}{},
		slot: slot, base: atomic.LoadUint64(&server.status.LaneCalls[slot]),
	}
	r.lanes[l.id], client.lanes.all[l.id], server.lanes.all[l.id] = l, l, l
	client.lanes.out[server], server.lanes.slots[slot] = l, true
	r.stats.LanesOpened++
	r.checkLanesBy(l.deadline(r.laneRules))

	files, bytes := r.ledger.allowance()
	in := wire.Message{Op: wire.OpLaneIn, Lane: l.id, Code: uint32(slot), Count: files, Limit: bytes}
	out := wire.Message{Op: wire.OpLaneOut, Lane: l.id, Count: files, Limit: bytes}
	if identity.Same(client.who.UID, server.who.UID) && client.has(wire.RichLanes) {
		in.Flags, out.Flags = wire.SameUser, wire.SameUser
	}
	server.port.post(&in, client.stamp(&in), fds[0])
	server.stamp(&out)
	client.port.post(&out, nil, fds[1])
	return l
}

func (r *router) revoke(ref *ref) {
	if l := ref.lane; l != nil {
		ref.lane = nil
		delete(l.granted, ref)
		l.server.post(&wire.Message{Op: wire.OpRevoke, Lane: l.id, Target: ref.handle})
	}
}

func (r *router) laneCommand(p *process, m *wire.Message) error {
	l := p.lanes.all[m.Lane]
	switch {
	case l == nil: // it ended while the message was on its way
	case m.Op == wire.OpLaneFault:
		status := wire.NoResources
		if wire.Status(m.Code) == wire.LaneCorrupt {
			status = wire.LaneCorrupt
			r.barLanes(l)
		}
		r.endLane(l, status)
	case (m.Op == wire.OpGranted) != (p == l.server):
		return fmt.Errorf("command %d from the wrong end of lane %d", m.Op, l.id)
	case m.Op == wire.OpGranted:
		if ref := l.client.refs[m.Target]; ref != nil && ref.lane == l && ref.grant == m.Count {
			ref.grant = r.nextID() // so that it is confirmed only once
			l.client.post(&wire.Message{Op: wire.OpRoute, Lane: l.id, Target: ref.handle, Count: ref.delivered})
		}
	case m.Op == wire.OpLaneStopped:
		if !l.stopped {
			r.stopLane(l)
			l.server.post(&wire.Message{Op: wire.OpLaneEnd, Lane: l.id})
		}
	case !l.stopped:
		return fmt.Errorf("lane %d is done before it has stopped", l.id)
	default:
		r.forgetLane(l)
	}
	return nil
}

// barLanes keeps a pair on the brokered route, where the broker can tell which of them is at fault.
func (r *router) barLanes(l *lane) {
	barred := map[*process]bool{l.server: true}
	for p := range l.client.lanes.barred {
		if !p.dead {
			barred[p] = true
		}
	}
	l.client.lanes.barred = barred
	r.log.Warn("a lane was corrupted, so its pair goes through the broker from now on",
		l.client.attr("client"), l.server.attr("server"))
}

// stopLane undoes the routes and frees the pair for a new lane.
func (r *router) stopLane(l *lane) {
	if l.stopped {
		return
	}
	r.countLaneCalls(l)
	l.retiring, l.stopped = true, true
	for ref := range l.granted {
		ref.lane = nil
	}
	l.granted = nil
	delete(l.client.lanes.out, l.server)
	l.server.lanes.slots[l.slot] = false
}

// endLane closes a lane at once: the calls in flight on it fail with status.
func (r *router) endLane(l *lane, status wire.Status) {
	if !l.client.dead {
		for _, call := range r.appendSleepers(nil, l.client, l) {
			r.remember(&call, failed(status))
		}
	}
	r.stopLane(l)
	r.forgetLane(l)
	for _, p := range []*process{l.client, l.server} {
		p.post(&wire.Message{Op: wire.OpLaneEnd, Lane: l.id, Code: uint32(status)})
	}
}

func (r *router) forgetLane(l *lane) {
	delete(r.lanes, l.id)
	delete(l.client.lanes.all, l.id)
	delete(l.server.lanes.all, l.id)
	l.client.account.refund(wire.Lanes, 1)
	if len(r.lanes) == 0 {
		r.laneCheck = time.Time{}
	}
}

// laneCaller returns who gets a reply that p sends through the broker to a call on a lane, if anyone.
func (r *router) laneCaller(p *process, id uint64) *process {
	if l := p.lanes.all[id]; l != nil && l.server == p && r.mayPass(l, l.client, &l.replies) {
		return l.client
	}
	return nil
}

func (r *router) cancelOnLane(p *process, m *wire.Message) {
	if l := p.lanes.all[m.Lane]; l != nil && l.client == p && r.mayPass(l, l.server, &l.cancels) {
		l.server.post(&wire.Message{Op: wire.OpCancel, Lane: l.id, ID: m.ID, Code: m.Code})
	}
}

// mayPass bounds messages about calls that the broker never saw, and ends the lane of a peer that
// sends too many. While their receiver takes nothing, an honest peer has at most a window of them.
func (r *router) mayPass(l *lane, to *process, passed *unseen) bool {
	if taken := to.port.taken(); taken != passed.taken || to.port.backlog() == 0 {
		*passed = unseen{taken: taken}
	}
	if passed.count++; passed.count <= 2*wire.LaneWindow {
		return true
	}
	r.barLanes(l)
	r.endLane(l, wire.LaneCorrupt)
	return false
}

// countLaneCalls brings the totals up to date with the server's counter.
func (r *router) countLaneCalls(l *lane) {
	if l.stopped {
		return
	}
	if calls := atomic.LoadUint64(&l.server.status.LaneCalls[l.slot]) - l.base; calls > l.calls {
		more := calls - l.calls
		l.calls, l.active = calls, r.now
		l.client.sent += more
		l.server.received += more
		r.stats.LaneCalls += more
	}
}

func (l *lane) deadline(rules Lanes) time.Time {
	idle := l.active.Add(rules.Idle)
	if old := l.opened.Add(rules.MaxAge); rules.MaxAge > 0 && old.Before(idle) {
		return old
	}
	return idle
}

func (r *router) checkLanesBy(when time.Time) {
	if r.laneCheck.IsZero() || when.Before(r.laneCheck) {
		r.laneCheck = when
	}
}

// retireLanes asks for the idle and the old lanes back. It sets no next check once none is open, so a
// quiet broker has no timer.
func (r *router) retireLanes() {
	if r.laneCheck.IsZero() || r.now.Before(r.laneCheck) {
		return
	}
	r.laneCheck = time.Time{}
	for _, l := range r.lanes {
		if l.retiring {
			continue
		}
		r.countLaneCalls(l)
		if due := l.deadline(r.laneRules); r.now.Before(due) {
			r.checkLanesBy(due)
			continue
		}
		l.retiring = true
		l.client.post(&wire.Message{Op: wire.OpRetire, Lane: l.id})
	}
}
