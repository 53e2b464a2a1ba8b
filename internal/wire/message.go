// Package wire defines the protocol between a process and the broker, and between the two ends of a
// lane. Each layout stands here once, for both ends; docs/protocol.md tells how they are used.
//
// Everything is in the host's byte order. Decoders copy a record out of shared memory before
// anything looks at it, so that a peer cannot change a value after it was checked.
package wire

// Op says what a [Message] is. Each comment names the fields in use.
type Op uint16

// From a process to the broker. Those marked "answered" get one OpReply or OpFailed with the same ID.
const (
	OpCall         Op = iota + 1 // ID, Target (handle), Code, Chain, Timeout, parcel. Answered; also sent down, with Target a node and the caller stamped
	OpReply                      // ID, Lane (if the call came by one), parcel. Frees the call's buffer; also sent down, with Target to name in OpFree
	OpObjects                    // tail: objects of the next parcel. Also sent down
	OpCancel                     // ID, Lane, Code (1 if the deadline passed). Also sent down
	OpFree                       // ID: that of a oneway call, or the Target of a reply
	OpRelease                    // Target (handle), Count of deliveries given up
	OpDropFiles                  // Token and Files of descriptors that no parcel will claim
	OpClaimContext               // ID, one object. Answered
	OpHolders                    // ID, Target (handle). Answered with Count
	OpWatchHolders               // ID, Target (handle). Answered; OpHoldersChanged follows once
	OpReport                     // ID. Answered with JSON
	OpGranted                    // Lane, Target (handle), Count from OpGrant
	OpLaneStopped                // Lane: the client writes no more calls
	OpLaneDone                   // Lane: the client expects no more replies
	OpLaneFault                  // Lane, Code (status): this end cannot go on
	OpSync                       // ID. Answered behind all that the broker has queued for the process
)

// From the broker to a process.
const (
	OpFailed         Op = iota + 32 // ID, Code (status), Count (actual), Limit
	OpDead                          // Target (handle)
	OpNodeReleased                  // Target (node), Count of times the broker saw it sent
	OpHoldersChanged                // Target (handle)
	OpLaneIn                        // Lane, Code (slot in the status page), the client's identity, one descriptor
	OpLaneOut                       // Lane, the server's identity, one descriptor
	OpGrant                         // Lane, Target (the client's handle), ID (node), Count to echo
	OpRevoke                        // Lane, Target (the client's handle)
	OpRoute                         // Lane, Target (handle), Count of deliveries that the broker has on its books
	OpRetire                        // Lane: asks the client to stop
	OpRoom                          // the ring to the broker, which was full, has room
	OpLaneEnd                       // Lane, Code (status: OK if calls in flight may finish)
)

// Flags qualify a call or a reply.
type Flags uint16

// The flags.
const (
	Oneway   Flags = 1 << iota
	NoWait         // fail rather than wait for room
	Nested         // made by a handler, so waiting for room could deadlock
	Spilled        // the payload is in the last descriptor, a sealed memfd
	IsError        // the reply's payload is an error, not a result
	InBuffer       // on a lane: the payload is in the buffer, not in the record
)

// Message is a record on the rings between a process and the broker. A tail may follow it: objects,
// or the supplementary groups of the stamped process.
type Message struct {
	Op      Op
	Flags   Flags
	Code    uint32
	ID      uint64
	Target  uint64
	Lane    uint64
	Chain   uint64
	Timeout int64 // nanoseconds left; 0 is none
	Count   uint64
	Limit   uint64

	// The parcel: in the sender's arena going up, in the receive buffer going down.
	Offset, Size uint32
	Token        uint64 // names the packets on the socket that hold its descriptors
	Files        uint32

	// The other process. Only the broker's stamp is ever read.
	PID      int32
	UID, GID uint32
	Peer     uint64
}

// ObjectFlags qualify an [Object].
type ObjectFlags uint64

// The object flags.
const (
	IsHandle     ObjectFlags = 1 << iota // ID is a handle of this process; otherwise one of its own nodes
	IsDead                               // going down: the owner is dead already
	RefusesLanes                         // going up, of a node
)

// Object is an entry of a parcel's object table.
type Object struct {
	ID    uint64
	Owner uint64 // going down: the owner's Peer
	Flags ObjectFlags
}

// Limits of the protocol.
const (
	MaxObjects        = 1 << 16 // in one parcel
	ObjectsPerMessage = 64
	MaxFiles          = 1024 // in one parcel
	MaxGroups         = 256  // stamped on a call; further ones are left out
	MaxParcel         = 1<<31 - 1
	ContextHandle     = 0
)
