package wire

import (
	"sync/atomic"

	"github.com/gobinder/gobinder/ringbuf"
)

// Limits of a lane. Whatever exceeds one goes through the broker instead.
const (
	LaneWindow    = 1024 // calls sent and not finished
	LaneSlots     = 128  // parcels and blobs of one direction that their receiver has yet to give back
	LaneRegions   = 64   // of the sender's pools that a receiver keeps mapped
	LaneNames     = 128  // objects that one direction can name
	MaxLaneFiles  = 64   // descriptors of one direction whose parcels are not released
	MaxLaneInline = 1024 // bytes of payload inside a record
	MaxLaneNames  = 32   // in one record
	MaxLaneLoans  = 16   // in one record
)

// The descriptors that come with a rich lane. A plain one has only the first.
const (
	LaneMemory       = iota
	LaneFileSocket   // carries one packet for each record that has descriptors, ahead of it
	LaneNoticeSocket // carries bytes that mean "look at the LaneWords"
	LaneDescriptors
)

// An Allowance is what one direction of a lane may hold without the broker, which cannot charge for it.
type Allowance struct {
	Files       int
	RegionBytes int64
}

// LaneRecord heads a call or a reply on a lane. Its metadata and its LaneExtras follow, if it has any, and
// then the payload, unless that is InBuffer or on loan.
type LaneRecord struct {
	ID       uint64 // the client's name for a two-way call
	Handle   uint64 // the client's handle, which the broker has granted
	Chain    uint64 // of a oneway call: the brokered oneway call that must be taken first
	Deadline int64  // on the broker's clock; 0 is none
	Code     uint32
	Flags    Flags
	Slot     uint16
	Offset   uint32
	Size     uint32
}

// LaneExtras counts what a record carries besides bytes. That many LaneLoans follow, and then a uint32
// for each name: its place in LaneWords.Names. The record's packet has the files, and then the regions
// of the fresh loans.
type LaneExtras struct {
	Loans, Names, Files uint16
	_                   uint16
}

// A LaneLoan lends the start of a region until its receiver clears the slot.
type LaneLoan struct {
	Serial, Size uint32
	Region, Slot uint16
	At           uint16 // a blob's first place in the parcel's table of descriptors
	Flags        LoanFlags
}

// LoanFlags qualify a [LaneLoan].
type LoanFlags uint16

// The loan flags.
const (
	Fresh   LoanFlags = 1 << iota // the region's descriptor comes along
	Payload                       // it is the parcel's data, not a blob
)

// LaneWords are what the two ends of one direction tell each other outside the ring.
type LaneWords struct {
	// A slot is set by the sender of a parcel or a loan, and cleared by the receiver when it is done.
	Slots [LaneSlots]atomic.Uint32
	// FilesDone counts the descriptors whose parcels the receiver has released.
	FilesDone atomic.Uint64
	// WantsNotice is set by a sender that waits for a loan. The receiver clears it, and sends a notice.
	WantsNotice atomic.Uint32
	_           [116]byte
	// Regions holds the serial of the region that has each number. The sender clears one to withdraw
	// it, and the receiver if it could not map it.
	Regions [LaneRegions]atomic.Uint32
	// A name is opened by the receiver: a Tag, above a count of uses that the sender adds to. The
	// receiver closes it with 0, and so learns how many uses are still to arrive.
	Names [LaneNames]atomic.Uint64
}

// LaneState is the part of a lane that is neither ring nor buffer.
type LaneState struct {
	// Finished counts the calls that the server is done with.
	Finished atomic.Uint64
	_        [120]byte
	// Closed is set by a server before its last look at the ring, unless the client stopped first.
	Closed         atomic.Uint32
	_              [124]byte
	Calls, Replies LaneWords
}

// The values of LaneState.Closed.
const (
	ServerClosing = 1 + iota
	ServerLostBroker
)

// LaneHalf is one direction of a lane.
type LaneHalf struct {
	Ring, Buffer []byte
	*LaneWords
}

// Lane is the region that a client and a server share.
type Lane struct {
	State          *LaneState
	Calls, Replies LaneHalf
}

func (s Sizes) laneRing() int { return ringbuf.Size(4 * int(s.Ring)) }

// LaneSize returns the size of a lane's region, plain or rich.
func (s Sizes) LaneSize() int { return page + int(s.Buffer) + 2*s.laneRing() }

// Lane divides mem, which has LaneSize bytes.
func (s Sizes) Lane(mem []byte) Lane {
	r := cutter(mem)
	state := overlay[LaneState](r.cut(page))
	calls, replies := r.cut(int(s.Buffer/2)), r.cut(int(s.Buffer/2))
	return Lane{
		State:   state,
		Calls:   LaneHalf{Ring: r.cut(s.laneRing()), Buffer: calls, LaneWords: &state.Calls},
		Replies: LaneHalf{Ring: r.cut(s.laneRing()), Buffer: replies, LaneWords: &state.Replies},
	}
}

// LaneRecordLength returns the length of a record with n bytes after its head. With the ring's own
// prefix it fills whole cache lines, so that a small call touches as few as can be.
func LaneRecordLength(n int) int { return (8+LaneRecordSize+n+63)&^63 - 8 }
