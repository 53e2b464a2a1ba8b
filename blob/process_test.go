//go:build linux

package blob_test

import (
	"context"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
)

func withPeer(t *testing.T, test func(*testing.T, *bindertest.System, remote)) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		test(t, sys, startPeer(t, sys, "first"))
	})
}

func TestBlobsBetweenProcesses(t *testing.T) {
	withPeer(t, func(t *testing.T, _ *bindertest.System, r remote) {
		for _, size := range []int{blob.InlineLimit, large} {
			b, err := blob.New(size)
			check(t, err)
			fill(b, 5)
			r.call(doKeep, b)
			fill(b, 6)
			b.Release()
			r.wantHeld(5)
		}

		b, err := blob.NewMutable(large)
		check(t, err)
		defer b.Release()
		r.call(doKeep, b)
		fill(b, 2)
		r.wantHeld(2)
		r.call(doFill, nil)
		if !holdsOnly(b.View(), 1) {
			t.Error("the maker does not see the peer's writes")
		}
		r.call(doRelease, nil)
		if n := mapped(t, r.pid, ""); n != 0 {
			t.Errorf("the peer still has %d mappings", n)
		}
	})
}

func TestPeerRefusesBadRegions(t *testing.T) {
	withPeer(t, func(t *testing.T, _ *bindertest.System, r remote) {
		for want, fd := range map[string]int{
			"not sealed against shrinking": memfd(t, large, 0),
			"not sealed against writes":    memfd(t, large, unix.F_SEAL_SHRINK),
			"holds 4096 bytes":             memfd(t, 4096, unix.F_SEAL_SHRINK|unix.F_SEAL_WRITE),
		} {
			region := os.NewFile(uintptr(fd), "faulty")
			req := r.NewRequest()
			req.WriteInt32(large)
			req.WriteInt32(int32(blob.Immutable))
			req.WriteFile(region)
			region.Close()
			_, err := r.Transact(t.Context(), doKeep, req)
			if !errors.Is(err, binder.ErrBadParcelable) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		check(t, r.Ping(t.Context()))
	})
}

func TestRegionReturnsFromAnotherProcess(t *testing.T) {
	withPeer(t, func(t *testing.T, _ *bindertest.System, r remote) {
		pool, to := newPool(t, oneEach), r.recipient()
		for value := range byte(10) {
			r.lend(pool, doIgnore, 0) // with one region, the next Get shows that it came back
			r.lend(pool, doKeep, value)
			released := blockedGet(t.Context(), t, pool, to)
			r.wantHeld(value)
			r.call(doRelease, nil)
			check(t, released())
		}
		if created, kept := pool.Stats().Created, mapped(t, r.pid, "pool"); created != 1 || kept < 1 || kept > 2 {
			t.Errorf("%d regions were made and the peer keeps %d mappings, want 1, mapped once for each route that it took", created, kept)
		}

		r.lend(pool, doKeep, 1)
		died := blockedGet(t.Context(), t, pool, to)
		r.child.Kill()
		check(t, died())
	})
}

func TestRegionReturnsWhenNeverDelivered(t *testing.T) {
	withPeer(t, func(t *testing.T, _ *bindertest.System, r remote) {
		pool, to := newPool(t, oneEach), r.recipient()
		send := func(ctx context.Context) error {
			b := get(t, pool, to, large)
			defer b.Release()
			req := r.NewRequest()
			req.WriteBlob(b)
			return r.Send(ctx, doKeep, req)
		}
		r.child.Stop()
		check(t, send(t.Context()))
		queued := blockedGet(t.Context(), t, pool, to)
		r.child.Kill()
		check(t, queued())

		<-r.Dead()
		wantErr(t, send(t.Context()), binder.ErrDeadObject)
		get(t, pool, to, large)
	})
}

var poolInode = regexp.MustCompile(`(\d+) +/memfd:gobinder-pool `)

func TestTwoReceivers(t *testing.T) {
	withPeer(t, func(t *testing.T, sys *bindertest.System, first remote) {
		second := startPeer(t, sys, "second")
		pool := newPool(t, blob.PoolConfig{Total: blob.Limit{Regions: 2}})
		owners := map[string]string{}
		checkRegions := func(r remote) {
			maps, err := os.ReadFile("/proc/" + r.pid + "/maps")
			check(t, err)
			for _, match := range poolInode.FindAllStringSubmatch(string(maps), -1) {
				if owner, seen := owners[match[1]]; seen && owner != r.pid {
					t.Fatalf("processes %s and %s were given the same region", owner, r.pid)
				}
				owners[match[1]] = r.pid
			}
		}

		first.lend(pool, doKeep, 100) // and never releases it
		checkRegions(first)
		for value := range byte(10) {
			second.lend(pool, doDrop, value)
			checkRegions(second)
		}
		first.wantHeld(100)

		first.child.Kill()
		successor := startPeer(t, sys, "successor")
		successor.lend(pool, doKeep, 1)
		checkRegions(successor)
		if len(owners) != 3 {
			t.Errorf("three receivers had %d regions", len(owners))
		}
	})
}

func TestPooledBlobReachesOnlyItsRecipient(t *testing.T) {
	withPeer(t, func(t *testing.T, sys *bindertest.System, first remote) {
		second := startPeer(t, sys, "second")
		b := get(t, newPool(t, blob.PoolConfig{}), first.recipient(), large)

		req := second.NewRequest()
		req.WriteBlob(b)
		_, err := second.Transact(t.Context(), doKeep, req)
		wantErr(t, err, blob.ErrWrongRecipient)

		req = first.NewRequest()
		req.WriteBlob(b)
		if _, err = second.Transact(t.Context(), doKeep, req); err == nil || mapped(t, second.pid, "pool") != 0 {
			t.Errorf("a request made for one process took its pooled blob to another: %v", err)
		}
	})
}

func TestReceiverForgetsAClosedPool(t *testing.T) {
	withPeer(t, func(t *testing.T, _ *bindertest.System, r remote) {
		pool := newPool(t, blob.PoolConfig{})
		r.lend(pool, doKeep, 1)
		r.lend(pool, doDrop, 2)
		check(t, pool.Close())
		eventually(t, "only the held region is mapped", func() bool { return mapped(t, r.pid, "pool") == 1 })
		r.wantHeld(1)
		r.call(doRelease, nil)
		eventually(t, "no region is mapped", func() bool { return mapped(t, r.pid, "pool") == 0 })
	})
}

func TestReceiverOutlivesTheSender(t *testing.T) {
	withPeer(t, func(t *testing.T, _ *bindertest.System, r remote) {
		before := mapped(t, "self", "pool")
		held, done := r.call(doFetch, nil).ReadBlob(), r.call(doFetch, nil).ReadBlob()
		if n := mapped(t, "self", "pool") - before; n != 2 {
			t.Fatalf("%d regions are mapped, want 2", n)
		}
		done.Release()
		r.child.Kill()
		eventually(t, "only the held region is mapped", func() bool { return mapped(t, "self", "pool") == before+1 })
		if held.Kind() != blob.Pooled || !holdsOnly(held.View(), 7) {
			t.Error("the sender's death changed the blob")
		}
		held.Release()
		eventually(t, "no region is mapped", func() bool { return mapped(t, "self", "pool") == before })
	})
}
