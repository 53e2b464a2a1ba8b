package blob

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// ErrPoolClosed is what [Pool.Get] returns after Close.
var ErrPoolClosed = errors.New("blob: pool is closed")

// A Pool lends regions for repeated large transfers. Both processes keep a region mapped, so handing
// it over again costs the same whatever its size. A region returns once the sender has released its
// blob and the receiver has released its own, has died, or has dropped the parcel unread.
//
// A Pool is safe for concurrent use, and runs no timer.
type Pool struct {
	config PoolConfig

	mu      sync.Mutex
	slots   []*slot       // least recently handed out first
	changed chan struct{} // closed when a waiting Get should look again; nil if none has waited since
	closed  bool
	created uint64
	reused  uint64
}

// PoolStats is a pool's state at one moment.
type PoolStats struct {
	Held    int    // regions whose blob this process has not released
	Lent    int    // regions that only a receiver or a parcel still has
	Idle    int    // regions ready for reuse
	Bytes   int    // in all of those
	Created uint64 // calls of Get that made a region
	Reused  uint64 // calls of Get that found one
}

// NewPool returns an empty pool, which the caller closes.
func NewPool(config PoolConfig) (*Pool, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	return &Pool{config: config}, nil
}

// Get returns a blob of size bytes for one process, named by Recipient of the parcel that will carry
// it; a parcel bound elsewhere refuses it. Fill it, write it to the parcel, and release it. At the
// pool's limits, Get waits under ctx for a region to return.
//
// The blob is not cleared: it may hold what an earlier one for the same recipient held. A region for
// the unknown recipient, 0, can go in any parcel and is never reused. A size up to InlineLimit takes
// no region and gives an Inline blob.
func (p *Pool) Get(ctx context.Context, to Recipient, size int) (*Blob, error) {
	if most := min(p.config.PerRecipient.Bytes, MaxSize); size < 0 || size > max(most, InlineLimit) {
		return nil, fmt.Errorf("%w: %d bytes, this pool gives 0 to %d", ErrSize, size, most)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	for {
		b, changed, err := p.tryGet(to, size)
		if changed == nil {
			return b, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			s := p.Stats()
			return nil, fmt.Errorf("blob: no room for %d bytes: %d regions are unreleased here and %d are with receivers, limits %+v: %w",
				size, s.Held, s.Lent, p.config, ctx.Err())
		}
	}
}

// tryGet returns a blob, an error, or a channel to wait on.
func (p *Pool) tryGet(to Recipient, size int) (*Blob, <-chan struct{}, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, nil, ErrPoolClosed
	}
	if size <= InlineLimit {
		return newInline(make([]byte, size)), nil, nil
	}
	s := p.findIdle(to, size)
	if s == nil {
		p.collect()
		s = p.findIdle(to, size)
	}
	switch {
	case s != nil:
		p.remove(s)
		p.reused++
	case p.makeRoom(to, size):
		var err error
		if s, err = newSlot(p, to, size); err != nil {
			return nil, nil, err
		}
		p.created++
	default:
		return nil, p.awaitChange(), nil
	}
	s.state = held
	p.slots = append(p.slots, s)
	return newBlob(Pooled, s.mapping.Bytes()[:size], s), nil, nil
}

// findIdle prefers the region used last, whose pages are likeliest to be in a cache. It passes over
// one that the blob would leave more than half empty.
func (p *Pool) findIdle(to Recipient, size int) *slot {
	for _, s := range slices.Backward(p.slots) {
		if s.state == idle && s.recipient == to && size <= s.size() && s.size() <= 2*size {
			return s
		}
	}
	return nil
}

// makeRoom reports whether one more region fits, dropping the oldest idle ones if that makes it fit.
func (p *Pool) makeRoom(to Recipient, size int) bool {
	fits := func(countIdle bool) (inShare, inTotal bool) {
		share, total := Limit{1, size}, Limit{1, size}
		for _, s := range p.slots {
			if s.state == idle && !countIdle {
				continue
			}
			total = total.plus(s.size())
			if s.recipient == to {
				share = share.plus(s.size())
			}
		}
		return share.within(p.config.PerRecipient), total.within(p.config.Total)
	}
	if inShare, inTotal := fits(false); !inShare || !inTotal {
		return false
	}
	for {
		inShare, inTotal := fits(true)
		if inShare && inTotal {
			return true
		}
		oldest := slices.IndexFunc(p.slots, func(s *slot) bool {
			return s.state == idle && (inShare || s.recipient == to)
		})
		p.drop(p.slots[oldest])
	}
}

// awaitChange starts watching the leases. Until a Get has to wait, returns are found by polling in
// collect, so that a hand-over wakes no goroutine.
func (p *Pool) awaitChange() <-chan struct{} {
	for _, s := range p.slots {
		if s.state == lent {
			s.lease.watch(p.leaseEnded)
		}
	}
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

func (p *Pool) wake() {
	if p.changed != nil {
		close(p.changed)
		p.changed = nil
	}
}

func (p *Pool) leaseEnded() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.collect()
}

// collect takes back every region whose lease has ended.
func (p *Pool) collect() {
	for i := len(p.slots) - 1; i >= 0; i-- { // backward, since reclaim may remove the slot
		if s := p.slots[i]; s.state == lent && s.lease.happened() {
			p.reclaim(s)
		}
	}
}

func (p *Pool) reclaim(s *slot) {
	s.endLease()
	s.state = idle
	if s.recipient == 0 {
		p.drop(s)
	}
	p.wake()
}

// put takes back a slot whose blob has been released in this process.
func (p *Pool) put(s *slot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		p.drop(s)
	case s.lease == nil:
		p.reclaim(s)
	default:
		s.state = lent
		// A region for the unknown recipient is watched so that its memory goes without another Get.
		if p.changed != nil || s.recipient == 0 {
			s.lease.watch(p.leaseEnded)
		}
	}
}

func (p *Pool) remove(s *slot) {
	p.slots = slices.DeleteFunc(p.slots, func(other *slot) bool { return other == s })
}

func (p *Pool) drop(s *slot) {
	p.remove(s)
	s.destroy()
}

// Stats returns the pool's present state.
func (p *Pool) Stats() PoolStats {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.collect()
	stats := PoolStats{Created: p.created, Reused: p.reused}
	for _, s := range p.slots {
		stats.Bytes += s.size()
		switch s.state {
		case held:
			stats.Held++
		case lent:
			stats.Lent++
		case idle:
			stats.Idle++
		}
	}
	return stats
}

// Close frees the pool's regions, here and in their receivers, and fails every Get that is waiting.
// A blob that is still held, in any process, stays valid until released. The error is always nil.
func (p *Pool) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for _, s := range slices.Clone(p.slots) {
		if s.state != held {
			p.drop(s)
		}
	}
	p.wake()
	return nil
}
