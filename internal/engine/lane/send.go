package lane

import (
	"errors"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

var (
	// errFull means that there will be room when the other end has caught up.
	errFull = ringbuf.ErrFull
	// errUnfit means that only the broker can carry the parcel.
	errUnfit = errors.New("the lane cannot carry the parcel")
)

// A sender writes one direction of a lane.
type sender struct {
	end   *end
	words *wire.LaneWords
	space parcelmem.Space

	// Under this lock only a space and a pool are called, so anyone may take it.
	mu        sync.Mutex
	ring      *ringbuf.Producer
	stopped   bool
	filesSent uint64
	extras    extras
	lender
}

// extras are those of one record.
type extras struct {
	loans []wire.LaneLoan
	names []uint32
	fds   []int
}

func (x *extras) reset() { x.loans, x.names, x.fds = x.loans[:0], x.names[:0], x.fds[:0] }

func (s *sender) init(e *end, half wire.LaneHalf, ring *ringbuf.Producer) {
	s.end, s.words, s.ring = e, half.LaneWords, ring
	s.space.Init(half.Buffer, &e.memory, s.Collect)
}

// stop ends the writing of records. Loans that are out come back without being asked for.
func (s *sender) stop() {
	s.mu.Lock()
	s.stopped = true
	s.mu.Unlock()
	s.space.Close()
	s.Await()
}

// write sends head and d, which is ready for this lane, and takes over d's shared memory. After an
// error d is as it was. It needs the lock.
func (s *sender) write(head *wire.LaneRecord, d *parcelmem.Draft) error {
	// The receiver gives room back in batches, so a very long record could find none in an idle ring.
	if s.stopped || d.Metadata != "" && len(d.Metadata) > s.ring.MaxRecord()/2 {
		return errUnfit
	}
	head.Size = uint32(len(d.Data))
	if len(d.Data) > wire.MaxLaneInline || len(d.Objects)+len(d.FDs) > 0 {
		return s.writeRich(*head, d)
	}
	record, err := s.ring.TryReserve(wire.LaneRecordLength(metadataRoom(head, d) + len(d.Data)))
	if err != nil {
		return err
	}
	copy(putMetadata(wire.EncodeLaneRecord(record, head), head, d), d.Data)
	s.ring.Commit()
	if len(s.out) > 0 {
		s.glance()
	}
	return nil
}

// metadataRoom returns how many bytes putMetadata writes.
func metadataRoom(head *wire.LaneRecord, d *parcelmem.Draft) int {
	if head.Flags&wire.HasMetadata == 0 {
		return 0
	}
	return wire.MetadataPrefix + len(d.Metadata)
}

// putMetadata writes the call's metadata, if it has any, at the start of room, and returns the rest.
func putMetadata(room []byte, head *wire.LaneRecord, d *parcelmem.Draft) []byte {
	if head.Flags&wire.HasMetadata == 0 {
		return room
	}
	return room[len(wire.AppendMetadata(room[:0], d.Metadata)):]
}

func (s *sender) writeRich(head wire.LaneRecord, d *parcelmem.Draft) error {
	inline, loans, slots := d.Data, len(d.Loans), len(d.Loans)
	if len(inline) > wire.MaxLaneInline {
		inline, slots = nil, slots+1
		if d.Region != nil {
			loans++
		} else {
			head.Flags |= wire.InBuffer
		}
	}
	length := metadataRoom(&head, d) + len(inline)
	if loans+len(d.Objects)+len(d.FDs) > 0 {
		head.Flags |= wire.HasExtras
		length += wire.LaneExtrasSize + loans*wire.LaneLoanSize + 4*len(d.Objects)
	}
	if err := s.admit(d, loans, slots); err != nil {
		return err
	}
	record, err := s.ring.TryReserve(wire.LaneRecordLength(length))
	if err != nil {
		return err
	}

	x := &s.extras
	x.reset()
	if head.Flags&wire.HasExtras != 0 && !s.attach(d, loans > len(d.Loans)) {
		// The record is reserved and names may be claimed, so it goes with nothing else.
		head, inline, err = wire.LaneRecord{Flags: wire.Void | wire.HasExtras}, nil, errUnfit
	} else if head.Flags&wire.InBuffer != 0 {
		block := d.HandOver()
		head.Offset, head.Slot = block.Offset, s.fill(slot{block: block})
	}
	rest := putMetadata(wire.EncodeLaneRecord(record, &head), &head, d)
	if head.Flags&wire.HasExtras != 0 {
		counts := wire.LaneExtras{Loans: uint16(len(x.loans)), Names: uint16(len(x.names))}
		if err == nil {
			counts.Files = uint16(d.Files())
		}
		for _, part := range [...][]byte{wire.Bytes(&counts), wire.SliceBytes(x.loans), wire.SliceBytes(x.names)} {
			rest = rest[copy(rest, part):]
		}
	}
	copy(rest, inline)
	s.ring.Commit()
	return err
}

// admit returns why d cannot go now, as far as that can be told without a trace.
func (s *sender) admit(d *parcelmem.Draft, loans, slots int) error {
	files, allowed := d.Files(), s.end.allowance.Files
	if len(d.Objects) > wire.MaxLaneNames || loans > wire.MaxLaneLoans || files > allowed {
		return errUnfit
	}
	if files > 0 && slices.Contains(d.FDs, -1) { // it has been read out of the parcel
		return errUnfit
	}
	for _, o := range d.Objects {
		if !isOpen(s.words, s.end.config.Tag(o)) {
			return errUnfit
		}
	}
	if files > 0 && s.filesSent-s.words.FilesDone.Load() > uint64(allowed-files) || !s.hasSlots(slots) {
		return errFull
	}
	return nil
}

// attach fills in s.extras and sends the descriptors. If it fails, only names are left there.
func (s *sender) attach(d *parcelmem.Draft, dataOnLoan bool) bool {
	x := &s.extras
	for _, o := range d.Objects {
		tag := s.end.config.Tag(o)
		if !claim(s.words, tag) {
			return false
		}
		x.names = append(x.names, placeOf(tag))
	}
	for _, fd := range d.FDs {
		if fd >= 0 {
			x.fds = append(x.fds, fd)
		}
	}
	ok := !dataOnLoan || s.offer(parcelmem.Loan{Region: d.Region, Size: len(d.Data)}, wire.Payload)
	for _, loan := range d.Loans {
		ok = ok && s.offer(loan, 0)
	}
	if !ok || len(x.fds) > 0 && !s.end.sockets.send(x.fds) {
		s.takeBackOffers()
		return false
	}
	s.filesSent += uint64(d.Files())
	s.lendOffers()
	if d.LoansHandedOver(); dataOnLoan {
		d.Region = nil
	}
	return true
}
