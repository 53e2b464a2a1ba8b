package binder

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/wire"
)

// arena is the memory in which parcels for the broker are built.
type arena struct {
	bytes []byte
	done  *atomic.Uint64 // messages that the broker has finished with

	mu     sync.Mutex
	space  alloc.Allocator
	posted []postedBlock
	closed bool
}

// postedBlock is a reply's, and free once the broker has finished with its message.
type postedBlock struct {
	alloc.Block
	message uint64
}

// smallParcel is the size up to which a parcel may use the last eighth of the arena, so that large
// ones that wait for room do not slow the small.
const smallParcel = 4 << 10

// alloc needs the session's memory held.
func (a *arena) alloc(n int) (alloc.Block, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.posted) > 0 {
		done, kept := a.done.Load(), a.posted[:0] // observe: arena
		for _, p := range a.posted {
			if p.message <= done {
				a.space.Free(p.Block)
			} else {
				kept = append(kept, p)
			}
		}
		a.posted = kept
	}
	if a.closed || n > smallParcel && a.space.Used()+n > len(a.bytes)/8*7 {
		return alloc.Block{}, false
	}
	return a.space.Alloc(n)
}

func (a *arena) free(b alloc.Block) {
	if b.Size > 0 {
		a.mu.Lock()
		a.space.Free(b)
		a.mu.Unlock()
	}
}

func (a *arena) freeAfter(b alloc.Block, message uint64) {
	if b.Size > 0 {
		a.mu.Lock()
		a.posted = append(a.posted, postedBlock{b, message})
		a.mu.Unlock()
	}
}

// close stops reuse, since the broker may still read what was posted last.
func (a *arena) close() {
	a.mu.Lock()
	a.closed = true
	a.mu.Unlock()
}

// laneBuffer is the sender's view of the buffer in one direction of a lane. The books are private;
// all that the receiver can do is to say that it is done with a slot.
type laneBuffer struct {
	wire.LaneHalf
	memory *lease

	mu         sync.Mutex
	space      alloc.Allocator
	blocks     [wire.LaneSlots]alloc.Block
	used, sent uint64 // a bit for each slot
}

func (b *laneBuffer) init(half wire.LaneHalf, memory *lease) {
	b.LaneHalf, b.memory, b.space = half, memory, alloc.New(len(half.Buffer))
}

// alloc needs the lane's memory held.
func (b *laneBuffer) alloc(n int) (block alloc.Block, slot int, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for rest := b.sent; rest != 0; rest &= rest - 1 {
		if i := bits.TrailingZeros64(rest); b.Slots[i].Load() == 0 { // observe: slot
			b.freeLocked(i)
		}
	}
	if slot = bits.TrailingZeros64(^b.used); slot == wire.LaneSlots {
		return block, 0, false
	}
	if block, ok = b.space.Alloc(n); ok {
		b.blocks[slot] = block
		b.used |= 1 << slot
	}
	return block, slot, ok
}

// handOver leaves it to the receiver to free the slot.
func (b *laneBuffer) handOver(slot int) {
	b.mu.Lock()
	b.Slots[slot].Store(1)
	b.sent |= 1 << slot
	b.mu.Unlock()
}

func (b *laneBuffer) free(slot int) {
	b.mu.Lock()
	b.freeLocked(slot)
	b.mu.Unlock()
}

func (b *laneBuffer) freeLocked(slot int) {
	b.space.Free(b.blocks[slot])
	b.used &^= 1 << slot
	b.sent &^= 1 << slot
}
