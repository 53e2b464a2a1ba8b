package wire

import (
	"fmt"
	"math/bits"
)

// Magic and Version open both packets of the handshake, in every version.
const (
	Magic   = 0x52444e42 // "BNDR"
	Version = 1
)

// Hello is a process's first packet on the socket.
type Hello struct {
	Magic, Version uint32
	MaxLanesIn     uint32 // how many plain lanes it can serve; OpFeatures asks for rich ones
	MaxLanesOut    uint32
	Name           [16]byte // for reports
}

// Welcome answers Hello. On success it carries three descriptors: the control region, the receive
// buffer and the doorbell, and an Offer may follow it. On refusal, text that says why follows it.
type Welcome struct {
	Magic, Version uint32
	Status         Status
	Sizes
	PID          int32 // as the broker sees it
	Count, Limit uint64
	Peer         uint64
	MaxHandles   uint64
	MaxLinks     uint64
}

// Features are what has been added to version 1. None is used unless both ends have named it.
type Features uint64

// The features.
const (
	// RichLanes have the layout of [Lane]. Plain ones, of the first release, carry only bytes.
	RichLanes Features = 1 << iota
	// Deadlines permits the flag Absolute.
	Deadlines
	// Credit permits the flag Credited.
	Credit
	// CallMetadata permits the flag HasMetadata, and OpMetadata.
	CallMetadata

	AllFeatures = RichLanes | Deadlines | Credit | CallMetadata | Forwarding

	// OwnListener is only offered. It says that the broker made the listening socket itself, so that the
	// process whom the kernel names as the peer is the broker, and not some launcher.
	OwnListener Features = 1 << 63
)

// Offer says what a broker can do beyond version 1. A process takes it up with OpFeatures.
type Offer struct {
	Features Features
	// The broker's clock and the time of day, in nanoseconds, at one moment. Monotonic clocks differ
	// between time namespaces, so deadlines are given on the broker's.
	Clock, Wall int64
}

// WelcomeFiles is the number of descriptors that come with a Welcome.
const WelcomeFiles = 3

// FilePacket is every later packet, in either direction. It carries descriptors.
type FilePacket struct{ Token uint64 }

// Sizes fix the layout of all shared memory.
type Sizes struct {
	Ring   uint32 // capacity of each ring to or from the broker
	Buffer uint32 // of the arena, and of the receive buffer
}

// Bounds of [Sizes].
const (
	MinRing   = 4 << 10
	MaxRing   = 1 << 20
	MinBuffer = 16 << 10
	MaxBuffer = 1 << 30
)

// Check reports sizes that are out of bounds.
func (s Sizes) Check() error {
	check := func(what string, n, low, high uint32) error {
		if n < low || n > high || bits.OnesCount32(n) != 1 {
			return fmt.Errorf("%s size is %d, permitted: a power of two from %d to %d", what, n, low, high)
		}
		return nil
	}
	if err := check("ring", s.Ring, MinRing, MaxRing); err != nil {
		return err
	}
	return check("buffer", s.Buffer, MinBuffer, MaxBuffer)
}

// MaxInBuffer returns the largest parcel that travels through a buffer; larger ones are spilled.
func (s Sizes) MaxInBuffer() int { return int(s.Buffer / 8) }
