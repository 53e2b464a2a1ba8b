package binder

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

// finishedEvery is how many calls pass between updates of the counter that the client reads when its
// window is full. Updating it for each would keep the cache line moving between the two.
const finishedEvery = 32

// maxRetiredLanes is how many of one client's lanes may linger with unfinished calls.
const maxRetiredLanes = 8

// An inLane brings one client's calls. The dispatcher's lock guards all but the writer.
type inLane struct {
	laneEnd
	id      uint64
	client  *peer
	grants  map[uint64]*export // by the client's handle; only the broker adds to it
	last    grant              // the one last used
	served  *uint64            // in the status page
	stopped bool               // is no longer read

	calls []*incoming // taken and not finished
	early callQueue   // oneway calls that overtook one that is coming through the broker
	done  uint64

	writing sync.Mutex
}

type grant struct {
	handle uint64
	export *export
}

func (d *dispatcher) openInLane(m *wire.Message, groups []byte) {
	s := d.session
	l := &inLane{id: m.Lane, client: newPeer(s, m, groups), grants: map[uint64]*export{}}
	if d.hasBacklog(m.Peer) {
		fds, _ := s.socket.receiveFiles(m)
		fdpass.CloseAll(fds)
		s.post(&wire.Message{Op: wire.OpLaneFault, Lane: m.Lane, Code: uint32(wire.NoResources)}, nil)
	} else if l.open(s, m) {
		l.served = &s.status.LaneCalls[m.Code%wire.MaxLanesIn]
		d.inLanes[l.id], d.laneFrom[m.Peer] = l, l
		d.setLanes(append(slices.Clone(d.lanes), l))
	}
}

// hasBacklog reports whether a client has so much left on retired lanes that it must stay with the
// broker, which bounds its calls. Else it could pile up a window of them on each new lane.
func (d *dispatcher) hasBacklog(client uint64) bool {
	lanes, calls := 0, 0
	for _, l := range d.inLanes {
		if l.client.id == client {
			lanes, calls = lanes+1, calls+len(l.calls)
		}
	}
	return lanes >= maxRetiredLanes || calls >= wire.LaneWindow
}

// readLane takes one call from l, and reports whether there was one.
func (d *dispatcher) readLane(l *inLane) bool {
	if l.stopped {
		return false
	}
	record, err := l.reader.TryNext()
	if err == ringbuf.ErrEmpty { //nolint:errorlint // never wrapped
		return false
	}
	if err == nil {
		err = d.takeLaneCall(l, record)
	}
	if err != nil {
		d.session.process.log.Warn("binder: a client corrupted its lane", "pid", l.client.PID, "uid", l.client.UID, "error", err)
		d.session.post(&wire.Message{Op: wire.OpLaneFault, Lane: l.id, Code: uint32(wire.LaneCorrupt)}, nil)
		d.stopInLane(l)
		return false
	}
	l.consumed(record)
	return true
}

func (d *dispatcher) takeLaneCall(l *inLane, record []byte) error {
	var head wire.LaneRecord
	inline, ok := wire.Decode(&head, record)
	if !ok {
		return errRecord
	}
	if len(l.calls) >= wire.LaneWindow {
		return fmt.Errorf("%d calls in flight, limit %d", len(l.calls)+1, wire.LaneWindow)
	}
	if l.last.export == nil || l.last.handle != head.Handle {
		l.last = grant{head.Handle, l.grants[head.Handle]}
	}
	e, c := l.last.export, d.newIncoming()
	if err := c.request.fromLane(&head, inline, &l.in, &l.memory, l.foreign && (e == nil || !e.object.local.trustViews)); err != nil {
		return err
	}
	c.lane, c.place = l, len(l.calls)
	l.calls = append(l.calls, c)
	*l.served++
	c.begin(l.client, e, head.ID, head.Code, head.Flags, head.Chain, head.Timeout)
	if limit := d.session.process.maxParcel; int(head.Size) > limit {
		c.refusal = &TooLargeError{Size: int(head.Size), Limit: limit}
	}
	if c.oneway && (head.Chain > d.lastOneway || l.early.head != nil) {
		c.after = head.Chain
		l.early.push(c)
		return nil
	}
	d.admit(c)
	return nil
}

// drainLane takes all that was in l when the broker sent the message in hand: a window at most.
func (d *dispatcher) drainLane(l *inLane) {
	for i := 0; i < wire.LaneWindow && d.readLane(l); i++ {
	}
}

// admitEarly lets in the oneway calls whose turn has come.
func (d *dispatcher) admitEarly(l *inLane) {
	for l.early.head != nil && (l.early.head.after <= d.lastOneway || l.stopped) {
		d.admit(l.early.pop())
	}
}

// stopInLane stops reading l. It goes when its last call has finished.
func (d *dispatcher) stopInLane(l *inLane) {
	if l.stopped {
		return
	}
	l.stopped, l.grants, l.last = true, nil, grant{}
	delete(d.laneFrom, l.client.id)
	d.setLanes(slices.DeleteFunc(slices.Clone(d.lanes), func(other *inLane) bool { return other == l }))
	d.admitEarly(l)
	d.settleLane(l)
}

// endInLane takes what is left in l and stops it. With cancel, nobody waits for its replies.
func (d *dispatcher) endInLane(l *inLane, cancel bool) {
	d.drainLane(l)
	d.stopInLane(l)
	for _, c := range l.calls {
		if cancel && !c.oneway {
			c.ctx.end(callCanceled)
		}
	}
}

func (d *dispatcher) finishLaneCall(c *incoming) {
	l := c.lane
	last := l.calls[len(l.calls)-1]
	l.calls[c.place], last.place = last, c.place
	l.calls = l.calls[:len(l.calls)-1]
	if l.done++; l.done%finishedEvery == 0 {
		l.finished.Store(l.done) // publish: window
	}
	d.settleLane(l)
}

func (d *dispatcher) settleLane(l *inLane) {
	if l.stopped && len(l.calls) == 0 {
		delete(d.inLanes, l.id)
		l.memory.release()
	}
}

// reply reports false if the reply must go through the broker.
func (l *inLane) reply(c *incoming, data []byte, flags wire.Flags) bool {
	l.writing.Lock()
	err := c.reply.writeRecord(l.writer, &wire.LaneRecord{ID: c.id, Flags: flags}, data)
	l.writer.Commit()
	l.writing.Unlock()
	if err != nil && errors.Is(err, ringbuf.ErrCorrupt) {
		l.client.session.post(&wire.Message{Op: wire.OpLaneFault, Lane: l.id, Code: uint32(wire.LaneCorrupt)}, nil)
	}
	return err == nil
}
