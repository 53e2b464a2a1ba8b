package blob

import (
	"context"

	"github.com/gobinder/gobinder/internal/blobmem"
)

var (
	// ErrPoolClosed is what [Pool.Get] returns after Close.
	ErrPoolClosed = blobmem.ErrPoolClosed
	// ErrWrongRecipient means that a pooled blob was sent to a process other than the one it is for.
	ErrWrongRecipient = blobmem.ErrWrongRecipient
)

// A Pool lends regions for repeated large transfers. Both processes keep a region mapped, so handing
// it over again costs the same whatever its size. A region returns once the sender has released its
// blob and the receiver has released its own, has died, or has dropped the parcel unread.
//
// A Pool is safe for concurrent use, and runs no timer.
type Pool blobmem.Pool

func (p *Pool) mem() *blobmem.Pool { return (*blobmem.Pool)(p) }

// A Limit bounds a pool's regions, whether in use or idle. A zero field takes its default.
type Limit struct {
	Regions int
	Bytes   int
}

// PoolConfig bounds a [Pool]. The zero value suits video frames going to a few receivers.
type PoolConfig struct {
	// Total defaults to 128 regions and 1 GiB, or to four times PerRecipient if that is more.
	Total Limit
	// PerRecipient is the most that a stalled receiver can tie up, and so also bounds one blob. It
	// defaults to 16 regions and 256 MiB, or to half of Total if that is less.
	PerRecipient Limit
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
	p, err := blobmem.NewPool(blobmem.PoolConfig{
		Total:        blobmem.Limit(config.Total),
		PerRecipient: blobmem.Limit(config.PerRecipient),
	})
	return (*Pool)(p), err
}

// Get returns a blob of size bytes for one process, named by Recipient of the parcel that will carry
// it; a parcel bound elsewhere refuses it. Fill it, write it to the parcel, and release it. At the
// pool's limits, Get waits under ctx for a region to return.
//
// The blob is not cleared: it may hold what an earlier one for the same recipient held. One for the
// unknown recipient, 0, can go in any parcel, and is copied as it is written there. A size up to
// InlineLimit takes no region and gives an Inline blob.
func (p *Pool) Get(ctx context.Context, to Recipient, size int) (*Blob, error) {
	return wrap(p.mem().Get(ctx, blobmem.Recipient(to), size))
}

// Stats returns the pool's present state.
func (p *Pool) Stats() PoolStats { return PoolStats(p.mem().Stats()) }

// Close frees the pool's regions, here and in their receivers, and fails every Get that is waiting.
// A blob that is still held, in any process, stays valid until released. The error is always nil.
func (p *Pool) Close() error { return p.mem().Close() }
