package wire

import (
	"sync/atomic"

	"github.com/gobinder/gobinder/ringbuf"
)

// Sizes of the tables in the status page.
const (
	MaxLanesIn  = 120 // that one process serves; futex_waitv takes 128 words
	MaxSleepers = 64
)

// StatusPage is shared by a process and the broker. The process's part feeds reports and the choice
// of which lanes to retire, and nothing else depends on it.
type StatusPage struct {
	// Done counts the messages that the broker has finished with. Only the broker writes it.
	Done atomic.Uint64
	_    [120]byte

	WorkerLimit, Running, Queued uint32
	_                            uint32
	LaneCalls                    [MaxLanesIn]uint64 // served, by slot; never reset
	Sleepers                     [MaxSleepers]Sleeper

	Self Self
}

// Sleeper is a call on a lane whose caller has gone to sleep.
type Sleeper struct {
	Lane   atomic.Uint64 // 0 if the entry is free
	Handle uint64
	Since  int64 // Unix nanoseconds
	Code   uint32
	Size   uint32
}

// Control is the region that a process and the broker both write.
type Control struct {
	Status  *StatusPage
	Up      []byte // ring of messages to the broker
	Down    []byte // ring of messages from it
	Replies []byte // ring of the answers that a caller can take itself: those without objects or descriptors
	Arena   []byte // where the process builds parcels
}

const page = 4096

// ControlSize returns the size of a control region.
func (s Sizes) ControlSize() int { return page + 3*ringbuf.Size(int(s.Ring)) + int(s.Buffer) }

// Control divides mem, which has ControlSize bytes.
func (s Sizes) Control(mem []byte) Control {
	r, ring := cutter(mem), ringbuf.Size(int(s.Ring))
	return Control{
		Status: overlay[StatusPage](r.cut(page)),
		Up:     r.cut(ring), Down: r.cut(ring), Replies: r.cut(ring),
		Arena: r.cut(int(s.Buffer)),
	}
}

type cutter []byte

func (c *cutter) cut(n int) []byte {
	part := (*c)[:n:n]
	*c = (*c)[n:]
	return part
}
