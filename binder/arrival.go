package binder

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/spill"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
)

// An arrival is the memory of an incoming parcel.
type arrival struct {
	parcel  parcel.Parcel
	request bool // is part of an incoming call, which frees it; not of the pool

	memory  *lease         // that the data lies in
	slot    *atomic.Uint32 // to clear in a lane
	spilled *shm.Mapping
	session *session // to send OpFree for freeID
	freeID  uint64

	scratch [wire.MaxLaneInline]byte
}

var arrivals = sync.Pool{New: func() any { return new(arrival) }}

func newArrival() *arrival { return arrivals.Get().(*arrival) }

// Grow implements parcel.Memory.
func (a *arrival) Grow([]byte, int) ([]byte, error) { return nil, parcel.ErrReadOnly }

// Recipient implements parcel.Memory.
func (a *arrival) Recipient() blob.Recipient { return 0 }

// Release implements parcel.Memory.
func (a *arrival) Release() {
	if !a.request {
		a.free()
		arrivals.Put(a)
	}
}

func (a *arrival) free() {
	if a.slot != nil {
		a.slot.Store(0) // publish: slot
		a.slot = nil
	}
	if a.session != nil {
		a.session.post(&wire.Message{Op: wire.OpFree, ID: a.freeID}, nil)
		a.session = nil
	}
	if a.spilled != nil {
		retire(a.spilled)
		a.spilled = nil
	}
	if a.memory != nil {
		a.memory.release()
		a.memory = nil
	}
}

// errRecord means that a lane's peer wrote a record that makes no sense.
var errRecord = errors.New("a record on a lane is out of bounds")

// fromLane takes the parcel of a record, whose head has been copied out. Inline data is copied too,
// so that the ring never waits for a handler.
func (a *arrival) fromLane(head *wire.LaneRecord, inline []byte, half *wire.LaneHalf, memory *lease, volatile bool) error {
	c := parcel.Contents{ReadOnly: true}
	switch start, end := uint64(head.Offset), uint64(head.Offset)+uint64(head.Size); {
	case head.Flags&wire.InBuffer == 0 && int(head.Size) <= min(len(inline), len(a.scratch)):
		c.Data = a.scratch[:copy(a.scratch[:head.Size], inline)]
	case head.Flags&wire.InBuffer != 0 && end <= uint64(len(half.Buffer)) && head.Slot < wire.LaneSlots:
		memory.hold()
		a.memory, a.slot = memory, &half.Slots[head.Slot]
		c.Data, c.Volatile = half.Buffer[start:end:end], volatile
	default:
		return errRecord
	}
	a.parcel.Attach(a, &c)
	return nil
}

// fromBroker takes the parcel of m, and owns fds. Even after an error it must be released.
func (a *arrival) fromBroker(s *session, m *wire.Message, objects []parcel.Object, fds []int) error {
	c := parcel.Contents{ReadOnly: true, Objects: objects, FDs: fds}
	defer func() { a.parcel.Attach(a, &c) }()
	size, spillFD := int(m.Size), []int(nil)
	if m.Flags&wire.Spilled != 0 && len(fds) > 0 {
		c.FDs, spillFD = fds[:len(fds)-1], fds[len(fds)-1:]
	}
	switch end := int(m.Offset) + size; {
	case size > s.process.maxParcel && (m.Flags&wire.IsError == 0 || size > maxErrorReply):
		fdpass.CloseAll(spillFD)
		return &TooLargeError{Reply: !a.request, Size: size, Limit: s.process.maxParcel}
	case spillFD != nil:
		var err error
		if a.spilled, err = spill.Map(spillFD[0], size); errors.Is(err, shm.ErrBadRegion) {
			return fmt.Errorf("%w: %w", ErrProtocol, err)
		} else if err != nil {
			return fmt.Errorf("%w: %w", ErrNoResources, err)
		}
		c.Data = a.spilled.Bytes()
	case end > len(s.buffer) || m.Flags&wire.Spilled != 0:
		return fmt.Errorf("%w: a parcel of %d bytes at %d in a buffer of %d", ErrProtocol, size, m.Offset, len(s.buffer))
	case size > 0:
		s.memory.hold()
		a.memory, c.Data = &s.memory, s.buffer[m.Offset:end:end]
	}
	return nil
}
