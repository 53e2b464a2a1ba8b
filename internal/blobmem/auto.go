package blobmem

import (
	"math/bits"
	"time"
)

var autoConfig = PoolConfig{
	Total:        Limit{Regions: 128, Bytes: 512 << 20},
	PerRecipient: Limit{Regions: 32, Bytes: 256 << 20},
}

// A tick is a count of trimPeriods, which is cheaper to read than a clock.
type tick uint64

const (
	trimPeriod      = time.Second
	staleAfter tick = 2
)

// NewAutoPool returns the pool that a connection has of its own. It holds at most 128 regions and
// 512 MiB, and for one recipient 32 regions and 256 MiB. It drops a region that has been idle for one
// to two seconds, and runs a timer only within that time of a region's use.
func NewAutoPool() *Pool { return &Pool{config: autoConfig, auto: true} }

// NewBlob returns a blob of size bytes, not cleared, and never waits. It is Inline if small, and fresh
// as from [New] if [Pool.Take] would give no region. An auto pool's blob may go to any process: one
// other than to gets a copy.
func (p *Pool) NewBlob(to Recipient, size int) (*Blob, error) {
	if size > InlineLimit {
		if r := p.takeNow(request{to: to, size: size, forBlob: true}); r != nil {
			return r.blob(size), nil
		}
	}
	return New(size)
}

// Take returns one reference to a region of at least size bytes, not cleared, and never waits. It
// returns nil at the limits, for recipient 0, if the pool is nil or closed, or if the kernel refuses.
func (p *Pool) Take(to Recipient, size int) *Region { return p.takeNow(request{to: to, size: size}) }

func (p *Pool) takeNow(want request) *Region {
	if p == nil || want.to == 0 || want.size < 0 || want.size > p.largest() {
		return nil
	}
	r, _ := p.take(want)
	return r
}

// regionSize rounds up, in an auto pool, to one of four sizes for each power of two.
func (p *Pool) regionSize(size int) int {
	size = max(size, InlineLimit)
	if !p.auto {
		return size
	}
	step := 1 << (bits.Len(uint(size-1)) - 3)
	return (size + step - 1) &^ (step - 1)
}

// noteUse keeps the timer running until r is stale. The lock is held.
func (p *Pool) noteUse(r *Region) {
	r.used = p.now
	if p.auto && p.trimmer == nil {
		p.trimmer = time.AfterFunc(trimPeriod, p.trim)
	}
}

func (p *Pool) stale(r *Region) bool { return p.now-r.used >= staleAfter }

// trim drops the stale regions that are idle. The other stale ones start the timer again by returning.
func (p *Pool) trim() {
	p.mu.Lock()
	p.now++
	p.mu.Unlock()
	p.collect(anyRegion)
	p.await(p.stale)

	p.mu.Lock()
	dropped := p.removeIf(func(r *Region) bool { return r.idle() && p.stale(r) })
	p.trimmer = nil
	for _, r := range p.regions {
		if !p.closed && !p.stale(r) {
			p.trimmer = time.AfterFunc(trimPeriod, p.trim)
			break
		}
	}
	p.mu.Unlock()
	destroyAll(dropped)
}
