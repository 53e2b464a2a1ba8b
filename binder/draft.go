package binder

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/spill"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// growthSlack spares a large parcel a move for the few values that follow its bulk.
const growthSlack = 512

// A draft is the memory of an outgoing parcel. It grows where the parcel is likely to be sent from:
// in the lane's buffer if there is a lane, else in the arena, and on the heap when those are full.
type draft struct {
	parcel  parcel.Parcel
	session *session
	peer    uint64
	target  *proxy      // of a request
	lane    *laneBuffer // may be used
	reply   bool        // is part of an incoming call, not of the pool

	block  alloc.Block // where the data is, if in shared memory
	inLane *laneBuffer // that holds block; nil for the arena
	slot   int

	scratch [wire.MaxLaneInline]byte
}

var drafts = sync.Pool{New: func() any { return new(draft) }}

// open starts an empty parcel.
func (d *draft) open(s *session, peer uint64, lane *laneBuffer) *parcel.Parcel {
	d.session, d.peer, d.lane = s, peer, lane
	var data []byte
	if lane != nil {
		data = d.scratch[:0]
	}
	d.parcel.Attach(d, &parcel.Contents{Data: data})
	return &d.parcel
}

// Grow implements parcel.Memory.
func (d *draft) Grow(data []byte, need int) ([]byte, error) {
	if err := d.checkSize(need); err != nil {
		return nil, err
	}
	want := max(need+growthSlack, 2*cap(data))
	if limit := d.session.sizes.MaxInBuffer(); need <= limit {
		if d.lane != nil {
			if moved, ok := d.moveToLane(d.lane, data, min(want, limit)); ok {
				return moved, nil
			}
		}
		if moved, ok := d.moveToArena(data, min(want, limit)); ok {
			return moved, nil
		}
	}
	return d.move(make([]byte, min(want, d.session.process.maxParcel)), data), nil
}

// Recipient implements parcel.Memory.
func (d *draft) Recipient() blob.Recipient { return d.session.recipient(d.peer) }

// Release implements parcel.Memory.
func (d *draft) Release() {
	d.vacate()
	if !d.reply {
		d.session, d.target, d.lane = nil, nil, nil
		drafts.Put(d)
	}
}

func (d *draft) checkSize(n int) error {
	if limit := d.session.process.maxParcel; n > limit {
		return &TooLargeError{Reply: d.reply, Size: n, Limit: limit}
	}
	return nil
}

func (d *draft) moveToLane(lane *laneBuffer, data []byte, size int) ([]byte, bool) {
	if !lane.memory.tryHold() {
		return data, false
	}
	block, slot, ok := lane.alloc(size)
	if !ok {
		lane.memory.release()
		return data, false
	}
	data = d.move(block.In(lane.Buffer), data)
	d.block, d.inLane, d.slot = block, lane, slot
	return data, true
}

func (d *draft) moveToArena(data []byte, size int) ([]byte, bool) {
	s := d.session
	if !s.memory.tryHold() {
		return data, false
	}
	block, ok := s.arena.alloc(size)
	if !ok {
		s.memory.release()
		return data, false
	}
	data = d.move(block.In(s.arena.bytes), data)
	d.block = block
	return data, true
}

func (d *draft) move(to, data []byte) []byte {
	shm.Copy(to, data)
	d.vacate()
	return to[:len(data)]
}

// vacate frees the block, if there is one.
func (d *draft) vacate() {
	switch {
	case d.block.Size == 0:
		return
	case d.inLane != nil:
		d.inLane.free(d.slot)
	default:
		d.session.arena.free(d.block)
	}
	d.giveUp()
}

// giveUp forgets the block, which someone else now frees, and returns it.
func (d *draft) giveUp() alloc.Block {
	block := d.block
	switch {
	case block.Size == 0:
	case d.inLane != nil:
		d.inLane.memory.release()
	default:
		d.session.memory.release()
	}
	d.block, d.inLane = alloc.Block{}, nil
	return block
}

// readyForLane puts data where a record on lane can carry it, if there is room, and returns it.
func (d *draft) readyForLane(lane *laneBuffer, data []byte) ([]byte, bool) {
	switch {
	case len(data) <= wire.MaxLaneInline || d.inLane == lane:
		return data, true
	case len(data) > d.session.sizes.MaxInBuffer():
		return data, false
	}
	return d.moveToLane(lane, data, len(data))
}

// writeRecord writes head and data, which is readyForLane, to a lane's ring. The caller commits.
func (d *draft) writeRecord(ring *ringbuf.Producer, head *wire.LaneRecord, data []byte) error {
	inline := data
	if len(data) > wire.MaxLaneInline {
		inline = nil
		head.Flags |= wire.InBuffer
		head.Offset, head.Slot = d.block.Offset, uint16(d.slot)
	}
	head.Size = uint32(len(data))
	record, err := ring.TryReserve(wire.LaneRecordLength(len(inline)))
	if err != nil {
		return err
	}
	copy(wire.EncodeLaneRecord(record, head), inline)
	if head.Flags&wire.InBuffer != 0 {
		d.inLane.handOver(d.slot)
		d.giveUp()
	}
	return nil
}

// readyForBroker puts data in the arena, if there is room, and returns it.
func (d *draft) readyForBroker(data []byte) ([]byte, bool) {
	switch {
	case len(data) == 0:
		d.vacate()
		return nil, true
	case d.block.Size > 0 && d.inLane == nil:
		return data, true
	case len(data) > d.session.sizes.MaxInBuffer():
		return data, false
	}
	return d.moveToArena(data, len(data))
}

// pack describes c in m, sends its descriptors, and returns its object table, which must then be
// posted. Unless inArena, the data is spilled.
func (d *draft) pack(ctx context.Context, m *wire.Message, c *parcel.Contents, inArena bool) ([]wire.Object, error) {
	s, fds := d.session, c.FDs
	if err := s.checkTables(c); err != nil {
		return nil, err
	}
	m.Size = uint32(len(c.Data))
	if inArena {
		m.Offset = d.block.Offset
	} else {
		fd, err := spill.Write(c.Data)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNoResources, err)
		}
		defer unix.Close(fd)
		d.vacate()
		m.Flags |= wire.Spilled
		fds = append(slices.Clip(fds), fd)
	}
	if len(fds) > 0 {
		if err := s.sendFiles(ctx, m, fds); err != nil {
			return nil, err
		}
	}
	return s.dispatcher.exportAll(c.Objects), nil
}

func (s *session) checkTables(c *parcel.Contents) error {
	switch {
	case len(c.Objects) > wire.MaxObjects:
		return fmt.Errorf("%w: %d objects, limit %d", ErrTooLarge, len(c.Objects), wire.MaxObjects)
	case len(c.FDs) > wire.MaxFiles:
		return fmt.Errorf("%w: %d descriptors, limit %d", ErrTooLarge, len(c.FDs), wire.MaxFiles)
	case slices.Contains(c.FDs, -1):
		return fmt.Errorf("%w: a descriptor has been read out of the parcel", ErrIllegalArgument)
	}
	for _, entry := range c.Objects {
		switch o, _ := entry.(*Object); {
		case o == nil || o.local == nil && o.proxy == nil:
			return fmt.Errorf("%w: a %T in the parcel is no object; use binder.WriteObject", ErrIllegalArgument, entry)
		case o.proxy == nil:
		case o.proxy.session != s:
			return fmt.Errorf("%w: an object in the parcel belongs to another connection", ErrBadHandle)
		case o.proxy.failure() == ErrReleased: //nolint:errorlint // never wrapped
			return fmt.Errorf("%w: it cannot be sent", ErrReleased)
		}
	}
	return nil
}
