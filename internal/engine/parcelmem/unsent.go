package parcelmem

import (
	"sync"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/collect"
)

// unsentRequests counts those that have descriptors or pooled blobs.
var unsentRequests = collect.Gauge{Step: 64, Awaited: true}

// cargo is what the collector frees of a request that is dropped. Its data stays, since a slice from
// ReserveBytes may still point there; later parcels go elsewhere once a space is full.
type cargo struct {
	mu    sync.Mutex
	fds   []int // the parcel's own table
	loans []Loan
}

func (c *cargo) set(fds []int, loans []Loan) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fds, c.loans = fds, loans
}

func (c *cargo) End() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, loan := range c.loans {
		loan.Region.Release()
	}
	go fdpass.CloseAll(c.fds) // closing the last copy of a socket can wait
}

// Carry is for package parcel, which calls it when its table of descriptors has grown or been emptied.
func (d *Draft) Carry(fds []int) {
	switch {
	case d.reply: // the engine frees it
	case len(fds) == 0:
		if d.guard != nil {
			d.guard.Disarm()
			d.guard = nil
		}
	default:
		if d.cargo == nil {
			d.cargo = new(cargo)
		}
		if d.cargo.set(fds, d.Loans); d.guard == nil {
			d.guard = unsentRequests.Guard(d.cargo, 1)
		}
	}
}

// Blame is for package parcel.
func (d *Draft) Blame(err error) error { return d.Home.Blame(err) }
