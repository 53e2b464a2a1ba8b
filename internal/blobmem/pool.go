package blobmem

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// A Pool lends regions for repeated large transfers. It is safe for concurrent use.
type Pool struct {
	config PoolConfig
	auto   bool // from NewAutoPool

	mu      sync.Mutex
	regions []*Region     // least recently handed out first
	changed chan struct{} // closed when a waiting Get should look again; nil if none has waited since
	closed  bool
	created uint64
	reused  uint64
	now     tick
	trimmer *time.Timer // nil unless it is pending or running
}

// PoolStats is a pool's state at one moment, as blob.PoolStats describes.
type PoolStats struct {
	Held, Lent, Idle, Bytes int
	Created, Reused         uint64
}

// A request is what a region is wanted for.
type request struct {
	to      Recipient
	size    int
	forBlob bool
}

// NewPool returns an empty pool for a user, which runs no timer.
func NewPool(config PoolConfig) (*Pool, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	return &Pool{config: config}, nil
}

func (p *Pool) largest() int { return min(p.config.PerRecipient.Bytes, MaxSize) }

// Get returns a blob of size bytes for one process. At the limits it waits for a region to return.
func (p *Pool) Get(ctx context.Context, to Recipient, size int) (*Blob, error) {
	if size < 0 || size > max(p.largest(), InlineLimit) {
		return nil, fmt.Errorf("%w: %d bytes, this pool gives 0 to %d", ErrSize, size, p.largest())
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if fitsInline(size) {
		return p.getInline(size)
	}
	var changed <-chan struct{}
	for {
		r, err := p.take(request{to: to, size: size, forBlob: true})
		if err != nil {
			return nil, err
		}
		if r != nil {
			return r.blob(size), nil
		}
		if changed == nil { // look once more after subscribing, so that no return is missed
			changed = p.nextChange()
			p.await(anyRegion)
			continue
		}
		select {
		case <-changed:
			changed = nil
		case <-ctx.Done():
			s := p.Stats()
			return nil, fmt.Errorf("blob: no room for %d bytes: %d regions are unreleased here and %d are with receivers, in blobs or unreleased replies, limits %+v: %w",
				size, s.Held, s.Lent, p.config, ctx.Err())
		}
	}
}

func (p *Pool) getInline(size int) (*Blob, error) {
	p.mu.Lock()
	closed := p.closed
	p.mu.Unlock()
	if closed {
		return nil, ErrPoolClosed
	}
	return New(size)
}

func (r *Region) blob(size int) *Blob {
	return newShared(Pooled, size, r.Bytes()[:size], (*heldRegion)(r))
}

func (p *Pool) nextChange() <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.changed == nil {
		p.changed = make(chan struct{})
	}
	return p.changed
}

// take returns a region with one reference, or nil and no error at the limits.
func (p *Pool) take(want request) (*Region, error) {
	if r := p.reuse(want); r != nil {
		return r, nil
	}
	p.collect(func(r *Region) bool { return r.recipient == want.to })
	if r := p.reuse(want); r != nil {
		return r, nil
	}
	if r, err := p.grow(want); r != nil || err != nil {
		return r, err
	}
	p.collect(anyRegion) // other recipients' regions may be what fills the pool
	if r := p.reuse(want); r != nil {
		return r, nil
	}
	return p.grow(want)
}

// reuse prefers the idle region used last, whose pages are likeliest to be in a cache. It passes over
// one that is more than twice as large as a new one would be.
func (p *Pool) reuse(want request) *Region {
	most := 2 * p.regionSize(want.size)
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, r := range slices.Backward(p.regions) {
		if r.idle() && r.recipient == want.to && want.size <= r.size && r.size <= most {
			p.regions = slices.Delete(p.regions, i, i+1)
			p.handOut(r, want)
			p.reused++
			return r
		}
	}
	return nil
}

// grow makes a region if there is room for one.
func (p *Pool) grow(want request) (*Region, error) {
	size := p.regionSize(want.size)
	p.mu.Lock()
	if p.closed {
		p.mu.Unlock()
		return nil, ErrPoolClosed
	}
	dropped, ok := p.makeRoom(want.to, size)
	if !ok {
		p.mu.Unlock()
		return nil, nil
	}
	r := newRegion(p, want.to, size)
	p.handOut(r, want)
	p.created++
	p.mu.Unlock()

	destroyAll(dropped)
	if err := r.create(); err != nil {
		p.mu.Lock()
		p.remove(r)
		p.created--
		p.wake()
		p.mu.Unlock()
		r.destroy()
		return nil, err
	}
	return r, nil
}

// Stats returns the pool's present state.
func (p *Pool) Stats() PoolStats {
	p.collect(anyRegion)
	p.mu.Lock()
	defer p.mu.Unlock()
	stats := PoolStats{Created: p.created, Reused: p.reused}
	for _, r := range p.regions {
		stats.Bytes += r.size
		switch {
		case r.held:
			stats.Held++
		case r.idle():
			stats.Idle++
		default:
			stats.Lent++
		}
	}
	return stats
}

// Close frees the regions, each as its last reference goes, and fails every Get that is waiting. The
// error is always nil.
func (p *Pool) Close() error {
	p.collect(anyRegion)
	p.mu.Lock()
	p.closed = true
	dropped := p.removeIf(func(r *Region) bool { return r.refs == 0 })
	if p.trimmer != nil {
		p.trimmer.Stop()
	}
	p.wake()
	p.mu.Unlock()
	destroyAll(dropped)
	p.await(anyRegion)
	return nil
}

// The methods below are called with the lock held. What they remove is destroyed after unlocking.

func (p *Pool) handOut(r *Region, want request) {
	r.refs, r.held = 1, want.forBlob
	p.regions = append(p.regions, r)
	p.noteUse(r)
}

func (p *Pool) remove(r *Region) { p.removeIf(func(other *Region) bool { return other == r }) }

func (p *Pool) removeIf(chosen func(*Region) bool) (removed []*Region) {
	p.regions = slices.DeleteFunc(p.regions, func(r *Region) bool {
		if !chosen(r) {
			return false
		}
		removed = append(removed, r)
		return true
	})
	return removed
}
