package wire

import (
	"sync/atomic"

	"github.com/gobinder/gobinder/ringbuf"
)

// Limits of a lane. Whatever exceeds one goes through the broker instead.
const (
	LaneWindow    = 1024 // calls sent and not finished
	LaneSlots     = 64   // parcels in one direction's buffer
	MaxLaneInline = 1024 // bytes of payload inside a record
)

// LaneRecord heads a call or a reply on a lane. Unless it is InBuffer, the payload follows.
type LaneRecord struct {
	ID      uint64 // the client's name for a two-way call
	Handle  uint64 // the client's handle, which the broker has granted
	Chain   uint64 // of a oneway call: the brokered oneway call that must be taken first
	Timeout int64
	Code    uint32
	Flags   Flags
	Slot    uint16
	Offset  uint32
	Size    uint32
}

// LaneState is the part of a lane that is neither ring nor buffer.
type LaneState struct {
	// Finished counts the calls that the server is done with.
	Finished atomic.Uint64
	_        [120]byte
	// A slot is set by the sender of a parcel, and cleared by the receiver when it is done.
	CallSlots, ReplySlots [LaneSlots]atomic.Uint32
}

// LaneHalf is one direction of a lane.
type LaneHalf struct {
	Ring, Buffer []byte
	Slots        *[LaneSlots]atomic.Uint32
}

// Lane is the region that a client and a server share.
type Lane struct {
	Finished       *atomic.Uint64
	Calls, Replies LaneHalf
}

func (s Sizes) laneRing() int { return ringbuf.Size(4 * int(s.Ring)) }

// LaneSize returns the size of a lane's region.
func (s Sizes) LaneSize() int { return page + 2*s.laneRing() + int(s.Buffer) }

// Lane divides mem, which has LaneSize bytes.
func (s Sizes) Lane(mem []byte) Lane {
	r := cutter(mem)
	state := overlay[LaneState](r.cut(page))
	calls, replies := r.cut(s.laneRing()), r.cut(s.laneRing())
	return Lane{
		Finished: &state.Finished,
		Calls:    LaneHalf{Ring: calls, Buffer: r.cut(int(s.Buffer / 2)), Slots: &state.CallSlots},
		Replies:  LaneHalf{Ring: replies, Buffer: r.cut(int(s.Buffer / 2)), Slots: &state.ReplySlots},
	}
}

// LaneRecordLength returns the length of a record with n bytes inline. With the ring's own prefix it
// fills whole cache lines, so that a small call touches as few as can be.
func LaneRecordLength(n int) int { return (8+LaneRecordSize+n+63)&^63 - 8 }
