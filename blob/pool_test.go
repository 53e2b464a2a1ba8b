package blob_test

import (
	"context"
	"math"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
)

var oneEach = blob.PoolConfig{PerRecipient: blob.Limit{Regions: 1}}

func wantStats(t *testing.T, pool *blob.Pool, want blob.PoolStats) {
	t.Helper()
	if got := pool.Stats(); got != want {
		t.Fatalf("got %+v\nwant %+v", got, want)
	}
}

func TestPoolReusesRegionAndMappings(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, blob.PoolConfig{})
	addresses := map[*byte]bool{}
	for value := range byte(20) {
		got := lend(t, pool, 1, value)
		if got.Kind() != blob.Pooled || !holdsOnly(got.View(), value) {
			t.Fatalf("blob %d arrived wrong", value)
		}
		addresses[&got.View()[0]] = true
		got.Release()
	}
	wantStats(t, pool, blob.PoolStats{Idle: 1, Bytes: large, Created: 1, Reused: 19})
	if len(addresses) != 1 {
		t.Errorf("the receiver mapped the region at %d addresses", len(addresses))
	}
}

func TestCachedRegionIsStillCheckedForSize(t *testing.T) {
	noLeaks(t)
	b := get(t, newPool(t, blob.PoolConfig{}), 1, large)
	pass(t, b, 1).Release()
	h := export(t, b, 1)
	h.Size++
	_, err := blob.Import(h)
	wantErr(t, err, blob.ErrRefused)
}

func TestPoolMatchesSizes(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, blob.PoolConfig{})
	for _, size := range []int{large, large - 1, large/2 + 1, large + 1, large / 4, blob.InlineLimit, 0} {
		b := get(t, pool, 1, size)
		got := pass(t, b, 1)
		if cap(b.View()) != size || cap(got.View()) != size || (b.Kind() == blob.Inline) != (size <= blob.InlineLimit) {
			t.Errorf("asked for %d bytes, got %d, %v", size, cap(got.View()), b.Kind())
		}
		b.Release()
		got.Release()
	}
	wantStats(t, pool, blob.PoolStats{Idle: 3, Bytes: 2*large + 1 + large/4, Created: 3, Reused: 2})
}

func TestRegionReturnsWhenEveryHolderIsDone(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, oneEach)
	for last := range 3 {
		b := get(t, pool, 1, large)
		unread := export(t, b, 1)
		_, err := unix.Write(unread.FDs[1], []byte("noise in the return pipe"))
		check(t, err)
		holders := []func(){b.Release, pass(t, b, 1).Release, func() { fdpass.CloseAll(unread.FDs) }}
		for i, release := range holders {
			if i != last {
				release()
			}
		}
		result := blockedGet(t.Context(), t, pool, 1)
		holders[last]()
		check(t, result())
	}
}

func TestWaitBeginsBeforeTheBlobIsSent(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, oneEach)
	b := get(t, pool, 1, large)
	result := blockedGet(t.Context(), t, pool, 1)
	got := pass(t, b, 1)
	b.Release()
	got.Release()
	check(t, result())
}

func TestRecipientsNeverShareARegion(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, blob.PoolConfig{Total: blob.Limit{Regions: 1}})
	for _, to := range []blob.Recipient{1, 2, 1, 0, 1} {
		b := get(t, pool, to, large)
		if !holdsOnly(b.View(), 0) {
			t.Fatalf("recipient %d got a used region", to)
		}
		fill(b, 1)
		pass(t, b, to).Release()
		b.Release()
	}
	b := get(t, pool, 1, large)
	for _, other := range []blob.Recipient{0, 2} {
		_, err := b.Export(other)
		wantErr(t, err, blob.ErrWrongRecipient)
	}
}

func TestRegionForUnknownRecipientIsReusedAndNeverShown(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, oneEach)
	first, second := lend(t, pool, 0, 1), lend(t, pool, 0, 2)
	if !holdsOnly(first.View(), 1) || !holdsOnly(second.View(), 2) {
		t.Error("a receiver sees what came later")
	}
	wantStats(t, pool, blob.PoolStats{Idle: 1, Bytes: large, Created: 1, Reused: 1})
}

func TestForwardingAPooledBlobCopiesIt(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, oneEach)
	middle := lend(t, pool, 1, 1)
	third := pass(t, middle, 2)
	middle.Release()
	lend(t, pool, 1, 2)
	if third.Kind() != blob.Immutable || !holdsOnly(third.View(), 1) {
		t.Errorf("the third process, with a %v blob, sees what came later", third.Kind())
	}
}

func TestStalledReceiverHoldsOnlyItsShare(t *testing.T) {
	for name, total := range map[string]blob.Limit{"regions": {Regions: 4}, "bytes": {Bytes: 4 * large}} {
		t.Run(name, func(t *testing.T) {
			noLeaks(t)
			pool := newPool(t, blob.PoolConfig{Total: total})
			kept := lend(t, pool, 1, 1)
			lend(t, pool, 1, 1)
			ctx, cancel := context.WithCancel(t.Context())
			stalled := blockedGet(ctx, t, pool, 1)

			other := lend(t, pool, 2, 2)
			lend(t, pool, 2, 2)
			third := blockedGet(t.Context(), t, pool, 3) // now the total is reached
			other.Release()
			check(t, third())
			wantStats(t, pool, blob.PoolStats{Lent: 3, Idle: 1, Bytes: 4 * large, Created: 5})

			cancel()
			err := stalled()
			wantErr(t, err, context.Canceled)
			if !strings.Contains(err.Error(), "3 are with receivers") || !holdsOnly(kept.View(), 1) {
				t.Errorf("the error does not give the cause, or the kept blob changed: %v", err)
			}
		})
	}
}

func TestCloseLeavesHeldBlobsValid(t *testing.T) {
	noLeaks(t)
	pool := newPool(t, oneEach)
	lend(t, pool, 3, 3).Release()
	received, unsent := lend(t, pool, 1, 1), get(t, pool, 2, large)
	fill(unsent, 2)
	result := blockedGet(t.Context(), t, pool, 1)
	check(t, pool.Close())
	wantErr(t, result(), blob.ErrPoolClosed)
	if !holdsOnly(received.View(), 1) || !holdsOnly(pass(t, unsent, 2).View(), 2) {
		t.Error("Close changed a blob")
	}
}

func TestPoolRefusesBadNumbers(t *testing.T) {
	for want, config := range map[string]blob.PoolConfig{
		"Total.Bytes is -1": {Total: blob.Limit{Bytes: -1}},
		"PerRecipient.Regions is 3, must be at most Total.Regions, 2": {Total: blob.Limit{Regions: 2}, PerRecipient: blob.Limit{Regions: 3}},
	} {
		if _, err := blob.NewPool(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for size, share := range map[int]int{-1: large, large + 1: large, blob.MaxSize + 1: math.MaxInt} {
		_, err := newPool(t, blob.PoolConfig{PerRecipient: blob.Limit{Bytes: share}}).Get(t.Context(), 1, size)
		wantErr(t, err, blob.ErrSize)
	}
}

func TestReceiverKeepsBoundedMappings(t *testing.T) {
	noLeaks(t)
	const sent, want = 300, 256
	before := mapped(t, "self", "pool")
	pool := newPool(t, blob.PoolConfig{Total: blob.Limit{Regions: 1000}})
	evictedInUse := lend(t, pool, 1000, 1)
	for i := range blob.Recipient(sent) {
		b := get(t, pool, i+1, blob.InlineLimit+1)
		pass(t, b, i+1).Release()
		b.Release()
	}
	if !holdsOnly(evictedInUse.View(), 1) {
		t.Error("eviction changed a blob in use")
	}
	evictedInUse.Release()
	if kept := mapped(t, "self", "pool") - before - (sent + 1); kept != want {
		t.Errorf("the receiver keeps %d mappings, want %d", kept, want)
	}
}

func TestPoolUnderContention(t *testing.T) {
	noLeaks(t)
	limit := blob.Limit{Regions: 4, Bytes: 3 * large}
	pool := newPool(t, blob.PoolConfig{Total: limit, PerRecipient: blob.Limit{Regions: 2, Bytes: 2 * large}})
	var senders sync.WaitGroup
	for sender := range byte(8) {
		senders.Go(func() {
			for i := range 50 {
				to := blob.Recipient(sender % 3)
				b, err := pool.Get(t.Context(), to, large/(1+i%3))
				if err != nil {
					t.Error(err)
					return
				}
				fill(b, sender)
				h, _ := b.Export(to)
				b.Release()
				got, err := blob.Import(h)
				s := pool.Stats()
				if !holdsOnly(got.View(), sender) || s.Bytes > limit.Bytes || s.Held+s.Lent+s.Idle > limit.Regions {
					t.Errorf("sender %d: wrong bytes or a limit passed: %v, %+v", sender, err, s)
				}
				got.Release()
			}
		})
	}
	senders.Wait()
}
