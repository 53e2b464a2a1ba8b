package binder

import (
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/ringbuf"
)

const maxCachedPeers = 256

// inbound is what the broker's messages act on. The dispatcher's lock guards it.
type inbound struct {
	exports    exportTable
	objects    []wire.Object        // the table of the parcel that comes next
	brokered   map[uint64]*incoming // two-way calls, by the broker's ID
	lastOneway uint64               // the broker's ID of the latest oneway call
	peers      map[uint64]*peer
	inLanes    map[uint64]*inLane
	laneFrom   map[uint64]*inLane // being read, by client
	outLanes   map[uint64]*outLane
}

func (in *inbound) makeTables() {
	in.exports = exportTable{byID: map[uint64]*export{}, byObject: map[*Object]*export{}}
	in.brokered, in.peers = map[uint64]*incoming{}, map[uint64]*peer{}
	in.inLanes, in.laneFrom, in.outLanes = map[uint64]*inLane{}, map[uint64]*inLane{}, map[uint64]*outLane{}
}

// readBroker acts on one message, and reports whether there was one.
func (d *dispatcher) readBroker() bool {
	record, err := d.broker.TryNext()
	if errors.Is(err, ringbuf.ErrEmpty) {
		return false
	}
	var m wire.Message
	if tail, ok := wire.Decode(&m, record); ok {
		d.act(&m, tail)
		d.broker.Release()
		return true
	}
	d.session.check(firstError(err, fmt.Errorf("a message of %d bytes", len(record))))
	return false
}

func (d *dispatcher) act(m *wire.Message, tail []byte) {
	s := d.session
	switch m.Op {
	case wire.OpObjects:
		d.objects = wire.DecodeSlice(d.objects, tail)
	case wire.OpCall:
		d.takeCall(m, tail)
	case wire.OpReply, wire.OpFailed:
		d.takeAnswer(m)
	case wire.OpCancel:
		d.cancel(m)
	case wire.OpDead:
		s.handles.kill(m.Target)
	case wire.OpNodeReleased:
		d.exports.released(d.exports.byID[m.Target], m.Count)
	case wire.OpHoldersChanged:
		s.handles.holdersChanged(m.Target)
	case wire.OpRoom:
		s.flush()
	case wire.OpLaneIn:
		d.openInLane(m, tail)
	case wire.OpLaneOut:
		d.openOutLane(m)
	default:
		if l := d.inLanes[m.Lane]; l != nil {
			d.actOnInLane(l, m)
		} else if l := d.outLanes[m.Lane]; l != nil {
			d.actOnOutLane(l, m)
		}
	}
}

func (d *dispatcher) actOnInLane(l *inLane, m *wire.Message) {
	switch {
	case m.Op == wire.OpLaneEnd:
		d.endInLane(l, wire.Status(m.Code) != wire.OK)
	case l.stopped:
	case m.Op == wire.OpGrant:
		l.grants[m.Target] = d.exports.byID[m.ID]
		d.session.post(&wire.Message{Op: wire.OpGranted, Lane: l.id, Target: m.Target, Count: m.Count}, nil)
	case m.Op == wire.OpRevoke:
		d.drainLane(l) // calls made before the release still count
		delete(l.grants, m.Target)
		l.last = grant{}
	}
}

func (d *dispatcher) actOnOutLane(l *outLane, m *wire.Message) {
	switch m.Op {
	case wire.OpRoute:
		d.session.handles.route(m, l)
	case wire.OpRetire:
		l.retire()
	case wire.OpLaneEnd:
		l.table.fail(brokerError(wire.Status(m.Code), 0, 0))
	}
}

// attachments returns the objects and descriptors that came ahead of m.
func (d *dispatcher) attachments(m *wire.Message) (objects []parcel.Object, fds []int, err error) {
	objects, d.objects = d.importAll(d.objects), nil
	if m.Files > 0 {
		fds, err = d.session.socket.receiveFiles(m)
	}
	return objects, fds, err
}

func (d *dispatcher) takeCall(m *wire.Message, groups []byte) {
	s, c := d.session, d.newIncoming()
	objects, fds, lost := d.attachments(m)
	err := c.request.fromBroker(s, m, objects, fds)
	c.begin(d.peer(m, groups), d.exports.byID[m.Target], m.ID, m.Code, m.Flags, m.Chain, m.Timeout)
	switch {
	case lost != nil || err != nil:
		c.refusal = firstError(lost, err)
	case c.export != nil && c.export.object.local.refuseFiles && len(c.request.parcel.Contents().FDs) > 0:
		c.refusal = ErrFilesRefused
	}
	if !c.oneway {
		d.brokered[m.ID] = c
		d.admit(c)
		return
	}
	c.request.session, c.request.freeID = s, m.ID
	// The sender's lane holds the oneway calls that it sent before this one, and may hold later ones.
	lane := d.laneFrom[m.Peer]
	if lane != nil {
		d.drainLane(lane)
	}
	d.admit(c)
	if d.lastOneway = m.ID; lane != nil {
		d.admitEarly(lane)
	}
}

func (d *dispatcher) peer(m *wire.Message, groups []byte) *peer {
	p := d.peers[m.Peer]
	if p == nil {
		if len(d.peers) >= maxCachedPeers {
			clear(d.peers)
		}
		p = newPeer(d.session, m, groups)
		d.peers[m.Peer] = p
	}
	return p
}

func (d *dispatcher) takeAnswer(m *wire.Message) {
	objects, fds, lost := d.attachments(m)
	a := d.session.answerFrom(m, objects, fds, lost)
	if m.Lane == 0 {
		d.session.calls.deliver(m.ID, a)
	} else if l := d.outLanes[m.Lane]; l != nil {
		l.table.deliver(m.ID, a)
	} else {
		a.discard()
	}
}

func (d *dispatcher) cancel(m *wire.Message) {
	state := uint64(callCanceled)
	if m.Code != 0 {
		state = callExpired
	}
	if l := d.inLanes[m.Lane]; l != nil {
		d.drainLane(l) // the call may still be in it
		for _, c := range l.calls {
			if !c.oneway && c.id == m.ID {
				c.ctx.end(state)
			}
		}
	} else if c := d.brokered[m.ID]; c != nil && m.Lane == 0 {
		c.ctx.end(state)
	}
}

// end takes the session down. If it was the broker that went, accepted oneway calls still run.
func (d *dispatcher) end() {
	s := d.session
	why := s.failure()
	d.drainRings()
	for _, l := range d.inLanes {
		d.endInLane(l, true)
	}
	for _, c := range d.brokered {
		c.ctx.end(callCanceled)
	}
	for _, e := range d.exports.byID {
		d.exports.released(e, e.sent)
	}
	d.ended, d.aborted = true, errors.Is(why, ErrClosed)
	d.watchdog.timer.Stop()
	d.setLanes(nil)
	fdpass.CloseAll(s.socket.early.fds)
	s.finish(why, d.outLanes)
	s.madeProgress()
}
