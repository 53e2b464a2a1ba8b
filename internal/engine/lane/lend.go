package lane

import (
	"slices"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wire"
)

// A lender is a sender's books of what the other end has: the slots that it is to clear, and the regions
// that it keeps mapped. All that the other end can do is to say that it is done with one.
type lender struct {
	slots     []slot
	out, free []uint16 // of the slots

	regions [wire.LaneRegions]sharedRegion // by number
	bytes   int64                          // in those
	serial  uint32

	loans   int  // slots with a region
	holding bool // has a use of the sockets for them
	eager   bool // wants a notice when one comes back
	over    bool // no loan is out any more, whatever its slot says
}

// A slot holds a block of the lane's buffer, or a reference to a region.
type slot struct {
	block  alloc.Block
	region *sharedRegion
}

type sharedRegion struct {
	*blobmem.Region // nil if the number is free
	serial          uint32
	size            int64
	loans           int
}

func (s *sender) hasSlots(n int) bool {
	if len(s.out)+n > wire.LaneSlots {
		s.collect()
	}
	return len(s.out)+n <= wire.LaneSlots
}

// fill puts what in a slot, of which there is one.
func (s *sender) fill(what slot) uint16 {
	if len(s.free) == 0 {
		s.free, s.slots = append(s.free, uint16(len(s.slots))), append(s.slots, slot{})
	}
	i := s.free[len(s.free)-1]
	s.slots[i], s.free, s.out = what, s.free[:len(s.free)-1], append(s.out, i)
	s.words.Slots[i].Store(1)
	return i
}

// offer adds a loan to s.extras, and its region's descriptor if the other end lacks it. It reports false
// if the region is beyond the allowance.
func (s *sender) offer(loan parcelmem.Loan, flags wire.LoanFlags) bool {
	if s.over {
		return false
	}
	n := slices.IndexFunc(s.regions[:], func(r sharedRegion) bool { return r.Region == loan.Region })
	if n < 0 {
		if n = s.makeRoom(int64(len(loan.Region.Bytes()))); n < 0 {
			return false
		}
		s.regions[n] = sharedRegion{Region: loan.Region, size: int64(len(loan.Region.Bytes()))}
		s.bytes += s.regions[n].size
	}
	r, x := &s.regions[n], &s.extras
	if r.serial == 0 || s.words.Regions[n].Load() != r.serial {
		s.serial = max(s.serial+1, 1)
		r.serial, flags, x.fds = s.serial, flags|wire.Fresh, append(x.fds, r.FD())
		s.words.Regions[n].Store(r.serial)
	}
	r.loans++
	x.loans = append(x.loans, wire.LaneLoan{Serial: r.serial, Size: uint32(loan.Size), Region: uint16(n), At: uint16(loan.At), Flags: flags})
	return true
}

// makeRoom returns a free number for a region of size bytes, or -1. It withdraws idle ones if it must.
func (s *sender) makeRoom(size int64) int {
	s.collect() // or one that has come back would count as lent
	for allowed := s.end.allowance.RegionBytes; size <= allowed; {
		n := slices.IndexFunc(s.regions[:], func(r sharedRegion) bool { return r.Region == nil })
		if n >= 0 && s.bytes+size <= allowed {
			return n
		}
		if n = slices.IndexFunc(s.regions[:], func(r sharedRegion) bool { return r.Region != nil && r.loans == 0 }); n < 0 {
			break
		}
		s.withdraw(n)
	}
	return -1
}

func (s *sender) withdraw(n int) {
	r := &s.regions[n]
	r.RemoveBorrower(s)
	s.bytes -= r.size
	*r = sharedRegion{}
	if !s.over { // a loan that was written off may be in the ring still, and needs the other end's mapping
		s.words.Regions[n].Store(0)
	}
}

// takeBackOffers undoes offer.
func (s *sender) takeBackOffers() {
	for _, loan := range slices.Backward(s.extras.loans) {
		r := &s.regions[loan.Region]
		if r.loans--; loan.Flags&wire.Fresh != 0 {
			if r.serial = 0; r.loans == 0 {
				s.withdraw(int(loan.Region))
			}
		}
	}
	s.extras.loans = s.extras.loans[:0]
}

// lendOffers gives each offer a slot, which takes over a reference to its region.
func (s *sender) lendOffers() {
	for i := range s.extras.loans {
		loan := &s.extras.loans[i]
		r := &s.regions[loan.Region]
		loan.Slot = s.fill(slot{region: r})
		r.AddBorrower(s)
		if s.loans++; !s.holding {
			s.holding = true
			s.end.sockets.Hold()
			s.end.sockets.listen()
		}
	}
}

// collect empties the slots that the other end has cleared. It needs the lock.
func (s *sender) collect() {
	s.out = slices.DeleteFunc(s.out, func(i uint16) bool {
		r := s.slots[i].region
		if (r == nil || !s.over) && s.words.Slots[i].Load() != 0 { // observe: slot
			return false
		}
		if s.space.Free(s.slots[i].block); r != nil {
			r.loans--
			s.loans--
			r.Release()
		}
		s.free = append(s.free, i)
		return true
	})
}

// settle collects after change, and lets go of the sockets if no loan is or will be out.
func (s *sender) settle(change func()) {
	s.mu.Lock()
	change()
	if s.eager && s.loans > 0 {
		s.words.WantsNotice.Swap(1) // before the look, so that one of the two ends sees the other
	}
	s.collect()
	s.eager = s.eager && s.loans > 0
	done := s.holding && s.stopped && s.loans == 0
	s.holding = s.holding && !done
	s.mu.Unlock()
	if done {
		s.end.sockets.Release()
	}
}

// Collect implements blobmem.Borrower.
func (s *sender) Collect() { s.settle(func() {}) }

// Await implements blobmem.Borrower.
func (s *sender) Await() { s.settle(func() { s.eager = true }) }

// peerGone says that the other end has closed its socket, which it does only when it has no loan.
func (s *sender) peerGone() { s.settle(func() { s.over = true }) }

// writeOff stops waiting for loans. The other end may still read them, so they are never reused.
func (s *sender) writeOff() {
	s.Collect()
	s.settle(func() {
		for _, r := range s.regions {
			if r.loans > 0 {
				r.Retire()
			}
		}
		s.over = true
	})
}

// Forget implements blobmem.Borrower.
func (s *sender) Forget(region *blobmem.Region) {
	if !s.end.sockets.TryHold() {
		return
	}
	defer s.end.sockets.Release()
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := slices.IndexFunc(s.regions[:], func(r sharedRegion) bool { return r.Region == region }); n >= 0 {
		s.withdraw(n)
		s.end.sockets.notify()
	}
}

// forgetRegions is the last use of the lane's words.
func (s *sender) forgetRegions() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out, s.over = nil, true
	for n, r := range s.regions {
		if r.Region != nil {
			s.withdraw(n)
		}
	}
}
