package session

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/refs"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

// An inbox is the reading of the broker's messages.
type inbox struct {
	source attend.Source
	// reading says that a batch is in hand. It may have a cancellation, so calls wait for it before they run.
	reading atomic.Bool

	mu         sync.Mutex
	stopped    bool
	unreleased int           // bytes read from the ring
	objects    []wire.Object // the table of the parcel that comes next
	metadata   []byte        // what has come ahead of the next call
	runnable   []*serve.Call // of the batch in hand
	lastOneway uint64        // the broker's number for the latest oneway call
	origins    map[uint64]*serve.Origin
}

// take is attend.Source's.
func (s *Session) take(wait bool) attend.Job {
	if first := s.read(wait, false); first != nil {
		return first
	}
	return nil
}

func (s *Session) read(wait, all bool) (first *serve.Call) {
	in := &s.inbox
	if wait {
		in.mu.Lock()
	} else if !in.mu.TryLock() {
		return nil
	}
	defer in.mu.Unlock()
	return s.readBatch(all)
}

// readBatch reads what is in the ring, and then starts the calls that may run, since a later message may
// cancel one. It returns the first of them instead. Unless it is to read all, it stops after a oneway
// call, so that a backlog of those stays with the broker. It needs the lock.
func (s *Session) readBatch(all bool) (first *serve.Call) {
	in, ring := &s.inbox, int(s.link.Welcome.Ring)
	if in.stopped {
		return nil
	}
	in.reading.Store(true)
	oneway := in.lastOneway
	for range ring / wire.MessageSize {
		if !all && in.lastOneway != oneway || !s.readMessage() {
			break
		}
	}
	// The broker may be waiting for room, and is worth waking only for a batch.
	if in.unreleased >= ring/2 || !s.link.Down.Ready() {
		in.unreleased = 0
		s.link.Down.Release()
	}
	in.reading.Store(false)
	for i, c := range in.runnable {
		if in.runnable[i] = nil; i == 0 {
			first = c
		} else {
			c.Start()
		}
	}
	in.runnable = in.runnable[:0]
	return first
}

// CatchUp implements serve.Connection.
func (s *Session) CatchUp() {
	if s.link.Down.Ready() || s.inbox.reading.Load() { // in the order that a message passes through them
		if first := s.read(true, true); first != nil {
			first.Start()
		}
	}
}

// takeAll admits every call that is in a ring.
func (s *Session) takeAll() {
	if first := s.read(true, true); first != nil {
		first.Start()
	}
	servers, _ := s.lanes.all()
	for _, l := range servers {
		l.Drain()
	}
}

// stopReading takes the broker's last messages.
func (s *Session) stopReading() {
	in := &s.inbox
	in.mu.Lock()
	defer in.mu.Unlock()
	if first := s.readBatch(true); first != nil {
		first.Start()
	}
	in.stopped = true
	s.process.host.Crew.Remove(&in.source)
}

// readMessage acts on one message, and reports whether there was one.
func (s *Session) readMessage() bool {
	record, err := s.link.Down.TryNext()
	if errors.Is(err, ringbuf.ErrEmpty) {
		return false
	}
	var m wire.Message
	tail, ok := wire.Decode(&m, record)
	if s.inbox.unreleased += len(record); ok {
		s.act(&m, tail)
	} else if err != nil {
		s.link.Check(err)
	} else {
		s.link.Check(fmt.Errorf("a message of %d bytes", len(record)))
	}
	return ok
}

func (s *Session) act(m *wire.Message, tail []byte) {
	switch m.Op {
	case wire.OpObjects:
		s.inbox.objects = wire.DecodeSlice(s.inbox.objects, tail)
	case wire.OpMetadata:
		s.inbox.metadata = append(s.inbox.metadata, tail...)
	case wire.OpCall:
		s.takeCall(m, tail)
	case wire.OpReply, wire.OpFailed:
		s.takeAnswer(m)
	case wire.OpCancel:
		if m.Lane == 0 {
			s.served.cancel(m.ID, m.Code != 0)
		} else {
			s.actOnLane(m)
		}
	case wire.OpDead:
		s.refs.Kill(m.Target)
	case wire.OpNodeReleased:
		s.refs.Returned(m.Target, m.Count)
	case wire.OpHoldersChanged:
		s.holdersChanged(m.Target)
	case wire.OpRoom:
		s.link.Flush()
		s.process.madeProgress()
	case wire.OpLaneIn:
		s.openServer(m, tail)
	case wire.OpLaneOut:
		s.openClient(m)
	default:
		s.actOnLane(m)
	}
}

// attachments returns what came ahead of m. Names are those of the lane from its sender, or nil.
func (s *Session) attachments(m *wire.Message, names refs.Names) (with attachments) {
	with.objects, s.inbox.objects = s.refs.Import(s.inbox.objects, names), nil
	if m.Files > 0 {
		with.fds, with.lost = s.link.ReceiveFiles(m)
	}
	return with
}

func (s *Session) takeAnswer(m *wire.Message) {
	var (
		names refs.Names
		table *calls.Table
	)
	if m.Lane == 0 {
		table = &s.calls
	} else if _, l := s.lanes.find(m.Lane); l != nil {
		table, names = l.Calls(), l.Names()
	}
	if a := s.readAnswer(m, s.attachments(m, names), parcelmem.NewReply()); table != nil {
		table.Deliver(m.ID, a)
	} else {
		a.Discard()
	}
}
