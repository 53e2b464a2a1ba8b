package binder

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// laneEnd is what a client and a server each have of a lane.
type laneEnd struct {
	memory     lease
	in         wire.LaneHalf
	buffer     laneBuffer // of the other direction
	finished   *atomic.Uint64
	reader     *ringbuf.Consumer
	writer     *ringbuf.Producer
	foreign    bool // the peer is another user
	unreleased int  // bytes read from the ring
}

// consumed gives a record's room back. Nobody sleeps for room on a lane, so that can go in batches.
func (e *laneEnd) consumed(record []byte) {
	if e.unreleased += len(record); e.unreleased > len(e.in.Ring)/8 {
		e.unreleased = 0
		e.reader.Release()
	}
}

// open maps the lane that m offers. If it cannot, it tells the broker, and calls stay brokered.
func (e *laneEnd) open(s *session, m *wire.Message) bool {
	fds, err := s.socket.receiveFiles(m)
	var mapping *shm.Mapping
	if err == nil {
		mapping, err = mapRegion(fds[0], s.sizes.LaneSize(), shm.ReadWrite)
	}
	if err == nil {
		lane := s.sizes.Lane(mapping.Bytes())
		in, out := lane.Calls, lane.Replies
		if m.Op == wire.OpLaneOut {
			in, out = out, in
		}
		e.in, e.finished, e.foreign = in, lane.Finished, m.UID != uint32(os.Geteuid())
		e.buffer.init(out, &e.memory)
		var other error
		e.reader, err = ringbuf.NewConsumer(in.Ring)
		e.writer, other = ringbuf.NewProducer(out.Ring)
		err = errors.Join(err, other)
	}
	if err != nil {
		retire(mapping)
		s.process.log.Debug("binder: cannot open a lane", "error", err)
		s.post(&wire.Message{Op: wire.OpLaneFault, Lane: m.Lane, Code: uint32(wire.NoResources)}, nil)
		return false
	}
	e.memory.start(func() { retire(mapping) })
	return true
}

// A oneway sender gives a full lane about one time slice of the kernel's.
const (
	roomNap  = 100 * time.Microsecond
	roomNaps = 32
)

// An outLane carries this process's calls to one server. What does not fit goes through the broker,
// which knows how to make a sender wait for as long as it takes.
type outLane struct {
	laneEnd
	table callTable

	// The table's lock guards these and the writer.
	sent, seenFinished uint64
	after              uint64
	nextReply          *arrival

	room struct {
		sync.Mutex
		ringbuf.Spinner
		stalledAt uint64 // 1 + the server's count when waiting last failed
	}
}

func (d *dispatcher) openOutLane(m *wire.Message) {
	s, l, id := d.session, new(outLane), m.Lane
	if !l.open(s, m) {
		return
	}
	l.table.lane, l.room.Spinner = id, ringbuf.NewSpinner(s.process.spin)
	l.table.init(s, l.reader, l.readReply, func() {
		l.memory.release()
		s.post(&wire.Message{Op: wire.OpLaneDone, Lane: id}, nil) // ignored if the broker ended the lane
		go d.forgetOutLane(id)                                    // the dispatcher may be the caller
	})
	d.outLanes[id] = l
}

func (d *dispatcher) forgetOutLane(id uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.outLanes, id)
}

// call reports false if the call must go through the broker.
func (l *outLane) call(ctx context.Context, out *outgoing, a *answer) (sent bool) {
	if out.data, sent = out.draft.readyForLane(&l.buffer, out.data); !sent {
		return false
	}
	if out.flags&wire.Oneway != 0 {
		return out.proxy.unsettled.Load() == 0 && l.send(ctx, out)
	}
	t := &l.table
	t.mu.Lock()
	head := wire.LaneRecord{ID: t.nextID(), Chain: out.chain, Timeout: out.timeout}
	if l.write(out, &head) != nil {
		t.mu.Unlock()
		return false
	}
	// Whatever can be done while the server works is done now.
	c := t.add(out.chain)
	c.handle, c.code, c.size = head.Handle, head.Code, head.Size
	out.release()
	if l.nextReply == nil {
		l.nextReply = newArrival()
	}
	*a = t.await(ctx, c)
	return true
}

// send writes a oneway call. If the lane is full it waits a little, as long as the server makes
// progress: turning to the broker would bring in a third process just when CPUs are short.
func (l *outLane) send(ctx context.Context, out *outgoing) bool {
	var (
		err      error
		finished uint64
	)
	try := func() bool {
		l.table.mu.Lock()
		l.after = max(l.after, out.proxy.after.Load())
		if err = l.write(out, &wire.LaneRecord{Chain: l.after}); err == ringbuf.ErrFull { //nolint:errorlint // never wrapped
			finished = l.finished.Load() + 1
		}
		l.table.mu.Unlock()
		return err != ringbuf.ErrFull //nolint:errorlint // never wrapped
	}
	if try() || out.flags&wire.NoWait != 0 {
		return err == nil
	}
	l.room.Lock()
	defer l.room.Unlock()
	if try() || finished == l.room.stalledAt || l.room.Spin(try) {
		return err == nil
	}
	for range roomNaps {
		// Go's own timers are too coarse: the server would empty the lane and stand idle.
		_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(roomNap))), nil)
		if try() || ctx.Err() != nil {
			return err == nil
		}
	}
	l.room.stalledAt = finished
	return false
}

var errLaneClosed = errors.New("the lane is closed")

// write needs the table's lock.
func (l *outLane) write(out *outgoing, head *wire.LaneRecord) error {
	t, p := &l.table, out.proxy
	if t.closed || t.err != nil || p.lane.Load() != l {
		p.lane.CompareAndSwap(l, nil)
		return errLaneClosed
	}
	if l.sent-l.seenFinished >= wire.LaneWindow {
		if l.seenFinished = l.finished.Load(); l.sent-l.seenFinished >= wire.LaneWindow { // observe: window
			return ringbuf.ErrFull
		}
	}
	if t.live >= wire.LaneWindow { // whatever the server claims to have finished
		return ringbuf.ErrFull
	}
	head.Handle, head.Code, head.Flags = p.handle, out.code, out.flags
	if err := out.draft.writeRecord(l.writer, head, out.data); err != nil {
		if errors.Is(err, ringbuf.ErrCorrupt) {
			t.corrupted(err)
			t.alertLeader()
		}
		return err
	}
	l.writer.Commit()
	l.sent++
	return nil
}

// barrier waits for a write that may have begun before its proxy left the lane.
func (l *outLane) barrier() {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
}

func (l *outLane) readReply(record []byte) (uint64, answer, error) {
	var head wire.LaneRecord
	inline, ok := wire.Decode(&head, record)
	if !ok {
		return 0, answer{}, errRecord
	}
	a := answer{reply: l.nextReply, failed: head.Flags&wire.IsError != 0}
	if l.nextReply = nil; a.reply == nil {
		a.reply = newArrival()
	}
	if err := a.reply.fromLane(&head, inline, &l.in, &l.memory, l.foreign); err != nil {
		return 0, answer{}, err
	}
	l.consumed(record)
	if limit := l.table.session.process.maxParcel; int(head.Size) > limit && !a.failed {
		a.discard()
		a = answer{err: &TooLargeError{Reply: true, Size: int(head.Size), Limit: limit}}
	}
	return head.ID, a, nil
}

// retire stops new calls. The lane goes when the last reply has come.
func (l *outLane) retire() {
	t := &l.table
	t.mu.Lock()
	t.closed = true
	t.session.post(&wire.Message{Op: wire.OpLaneStopped, Lane: t.lane}, nil)
	t.leave()
}
