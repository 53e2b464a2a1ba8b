package lane

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/ringbuf"
)

var errRecord = errors.New("a record on a lane is out of bounds")

// A receiver reads one direction of a lane. Its owner lets one goroutine read at a time; what a parcel
// has used can be given back from any.
type receiver struct {
	end     *end
	half    wire.LaneHalf
	ring    *ringbuf.Consumer
	foreign bool
	names   Names
	files   atomic.Int64 // in parcels that are not released
	borrower

	unreleased int // bytes read from the ring
	extras     extras
	packet     *packetRoom
}

func (r *receiver) init(e *end, half wire.LaneHalf, ring *ringbuf.Consumer, foreign bool) {
	r.end, r.half, r.ring, r.foreign, r.names.words = e, half, ring, foreign, &half.Names
}

// stop lets go of what only records can refer to.
func (r *receiver) stop() {
	r.names.end()
	r.dropRegions()
}

// read copies a record's head, and puts its parcel in a. Lost says why that is not whole, which fails
// one call; err says that the other end is faulty. Either way a must be freed.
func (r *receiver) read(record []byte, head *wire.LaneRecord, a *parcelmem.Arrival) (lost, err error) {
	rest, ok := wire.Decode(head, record)
	if !ok {
		return nil, errRecord
	}
	if head.Flags&wire.HasMetadata != 0 {
		var metadata []byte
		if metadata, rest, ok = wire.CutMetadata(rest); !ok {
			return nil, errRecord
		}
		a.Metadata = wire.Metadata(metadata)
	}
	onLoan := false
	if head.Flags&wire.HasExtras != 0 {
		if rest, lost, err = r.readExtras(rest, a); err != nil {
			return nil, err
		}
		onLoan = len(r.extras.loans) > 0 && r.extras.loans[0].Flags&wire.Payload != 0
		if head.Flags&wire.Void != 0 {
			r.dropWithdrawn() // regions may have made way for it
		}
	}
	switch start, end := uint64(head.Offset), uint64(head.Offset)+uint64(head.Size); {
	case head.Flags&wire.InBuffer == 0 && onLoan:
	case head.Flags&wire.InBuffer == 0 && int(head.Size) <= min(len(rest), wire.MaxLaneInline):
		a.CopyData(rest[:head.Size])
	case head.Flags&wire.InBuffer != 0 && end <= uint64(len(r.half.Buffer)) && head.Slot < wire.LaneSlots:
		r.end.memory.Hold()
		a.Owe((*slotKeeper)(r), uint64(head.Slot))
		a.Home, a.Data, a.Volatile = r.end.config.Home, r.half.Buffer[start:end:end], r.foreign
	default:
		return nil, errRecord
	}
	// Nobody sleeps for room on a lane, so that can be given back in batches.
	if r.unreleased += len(record); r.unreleased > len(r.half.Ring)/8 {
		r.unreleased = 0
		r.ring.Release()
	}
	return lost, nil
}

func (r *receiver) readExtras(record []byte, a *parcelmem.Arrival) (rest []byte, lost, err error) {
	var counts wire.LaneExtras
	rest, ok := wire.Decode(&counts, record)
	loansEnd := int(counts.Loans) * wire.LaneLoanSize
	namesEnd := loansEnd + 4*int(counts.Names)
	if !ok || counts.Loans > wire.MaxLaneLoans || counts.Names > wire.MaxLaneNames || namesEnd > len(rest) {
		return nil, nil, errRecord
	}
	x := &r.extras
	x.loans, x.names = wire.DecodeSlice(x.loans[:0], rest[:loansEnd]), wire.DecodeSlice(x.names[:0], rest[loansEnd:namesEnd])
	a.Home = r.end.config.Home
	if len(x.names) > 0 {
		a.Objects = make([]parcel.Object, len(x.names))
	}
	for i, place := range x.names {
		if a.Objects[i] = r.names.use(place); a.Objects[i] == nil {
			return nil, nil, fmt.Errorf("no object has the name %d", place)
		}
	}
	if lost, err = r.readFiles(int(counts.Files), a); err != nil {
		return nil, nil, err
	}
	for _, loan := range x.loans {
		if err == nil {
			var failed error
			failed, err = r.borrow(loan, a, lost != nil)
			lost = errors.Join(lost, failed)
		}
	}
	a.Home.Closer.Discard(x.fds)
	return rest[namesEnd:], lost, err
}

// readFiles puts the record's files in a, and the descriptors of its fresh regions in r.extras.
func (r *receiver) readFiles(files int, a *parcelmem.Arrival) (lost, err error) {
	want := files
	for _, loan := range r.extras.loans {
		want += int(loan.Flags & wire.Fresh)
	}
	if r.extras.fds = nil; want == 0 {
		return nil, nil
	}
	if files > 0 {
		r.end.memory.Hold()
		a.Owe((*fileKeeper)(r), uint64(files))
		if held, allowed := r.files.Add(int64(files)), r.end.allowance.Files; held > int64(allowed) {
			return nil, fmt.Errorf("%d descriptors in flight, limit %d", held, allowed)
		}
	}
	if r.packet == nil {
		r.packet = new(packetRoom)
	}
	fds, truncated := r.end.sockets.receive(r.packet)
	if len(fds) == want && !truncated {
		a.FDs, r.extras.fds = fds[:files:files], fds[files:]
		return nil, nil
	}
	a.Home.Closer.Discard(fds)
	if truncated {
		return a.Lost(fmt.Errorf("%w: %d descriptors were lost on arrival (too many open files?)", fault.ErrNoResources, want)), nil
	}
	return nil, fmt.Errorf("a record came with %d descriptors, expected %d", len(fds), want)
}

// A slotKeeper takes back a parcel's place in the buffer.
type slotKeeper receiver

func (r *slotKeeper) TakeBack(slot uint64) {
	r.half.Slots[slot].Store(0) // publish: slot
	r.end.memory.Release()
}

// A fileKeeper takes back a parcel's part of the allowance.
type fileKeeper receiver

func (r *fileKeeper) TakeBack(files uint64) {
	r.files.Add(-int64(files))
	r.half.FilesDone.Add(files)
	r.end.memory.Release()
}
