package lane

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wire"
)

// A borrower is a receiver's mappings of the other end's regions.
type borrower struct {
	loans atomic.Int32 // not given back

	mu      sync.Mutex
	regions [wire.LaneRegions]mappedRegion
	bytes   int64
}

type mappedRegion struct {
	mapping *blobmem.Borrowed // nil if the number is free
	serial  uint32
}

var errRegionLost = fmt.Errorf("%w: the memory of a blob or a large parcel could not be mapped", fault.ErrNoResources)

// borrow adds a loan to a, or gives it back at once if a is not whole or it cannot be mapped.
func (r *receiver) borrow(l wire.LaneLoan, a *parcelmem.Arrival, hopeless bool) (lost, err error) {
	if l.Region >= wire.LaneRegions || l.Slot >= wire.LaneSlots || r.loans.Load() >= wire.LaneSlots {
		return nil, errRecord
	}
	r.loans.Add(1)
	r.end.sockets.Hold()
	loan := spareLoans.Get().(*loan)
	loan.receiver, loan.slot = r, l.Slot
	loan.mapping, err = r.find(l)
	switch {
	case err != nil:
	case loan.mapping == nil:
		r.half.Regions[l.Region].CompareAndSwap(l.Serial, 0) // so that its descriptor comes again
		lost = errRegionLost
	case int(l.Size) > len(loan.mapping.Bytes()):
		err = fmt.Errorf("a loan of %d bytes in a region of %d", l.Size, len(loan.mapping.Bytes()))
	case hopeless:
	case l.Flags&wire.Payload != 0:
		a.Data, a.Volatile = loan.mapping.Bytes()[:l.Size:l.Size], r.foreign
		a.Owe(loan, 0)
		return nil, nil
	case a.AddLoan(int(l.At), loan.mapping.Bytes()[:l.Size], loan):
		return nil, nil
	default:
		err = errRecord
	}
	loan.End()
	return lost, err
}

// find returns a reference to a loan's region, which it maps if it is fresh, or nil.
func (r *receiver) find(l wire.LaneLoan) (*blobmem.Borrowed, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	region := &r.regions[l.Region]
	if x := &r.extras; l.Flags&wire.Fresh != 0 && len(x.fds) > 0 {
		r.sweep()
		r.drop(region)
		mapping, err := blobmem.MapBorrowed(x.fds[0])
		if err != nil {
			r.end.config.Home.Closer.Discard(x.fds[:1])
		}
		if x.fds = x.fds[1:]; errors.Is(err, blobmem.ErrRefused) {
			return nil, err
		} else if err != nil {
			return nil, nil
		}
		*region = mappedRegion{mapping, l.Serial}
		if r.bytes += int64(len(mapping.Bytes())); r.bytes > r.end.allowance.RegionBytes {
			return nil, fmt.Errorf("regions of %d bytes, limit %d", r.bytes, r.end.allowance.RegionBytes)
		}
		r.end.sockets.listen()
	}
	if region.mapping == nil || region.serial != l.Serial {
		return nil, nil
	}
	region.mapping.Hold()
	return region.mapping, nil
}

// dropWithdrawn acts on a notice.
func (r *receiver) dropWithdrawn() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sweep()
}

// sweep drops the regions that their lender has withdrawn.
func (r *receiver) sweep() {
	for n := range r.regions {
		if region := &r.regions[n]; region.mapping != nil && r.half.Regions[n].Load() != region.serial {
			r.drop(region)
		}
	}
}

func (r *receiver) dropRegions() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n := range r.regions {
		r.drop(&r.regions[n])
	}
}

func (r *receiver) drop(region *mappedRegion) {
	if region.mapping != nil {
		r.bytes -= int64(len(region.mapping.Bytes()))
		region.mapping.Release()
		*region = mappedRegion{}
	}
}

// A loan is a blob or a parcel in the other end's region. It may outlive the lane's calls.
type loan struct {
	receiver *receiver
	mapping  *blobmem.Borrowed
	slot     uint16
}

var spareLoans = sync.Pool{New: func() any { return new(loan) }}

// End implements blobmem.Ender.
func (l *loan) End() {
	r := l.receiver
	if l.mapping != nil {
		l.mapping.Release()
	}
	r.loans.Add(-1)
	r.half.Slots[l.slot].Swap(0) // publish: slot
	if wanted := &r.half.WantsNotice; wanted.Load() != 0 && wanted.Swap(0) != 0 {
		r.end.sockets.notify()
	}
	r.end.sockets.Release()
	*l = loan{}
	spareLoans.Put(l)
}

// TakeBack implements parcelmem.Keeper.
func (l *loan) TakeBack(uint64) { l.End() }
