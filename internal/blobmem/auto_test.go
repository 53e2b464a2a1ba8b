package blobmem

import (
	"testing"
	"testing/synctest"
	"time"
)

// after moves a bubble's clock on, and returns what the pool then has, without making it look.
func after(d time.Duration, p *Pool) (regions int, timer bool) {
	time.Sleep(d)
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.regions), p.trimmer != nil
}

func TestAutoPoolDropsIdleRegions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, l := autoPool(t), new(lane)
		idle, silent, kept := p.Take(1, large), p.Take(1, large), p.Take(1, large)
		idle.Release()
		l.send(silent)
		l.giveBack(silent)
		l.send(kept)
		if regions, _ := after(trimPeriod, p); regions != 3 {
			t.Errorf("%d of 3 regions outlast one period", regions)
		}
		if regions, timer := after(2*trimPeriod, p); regions != 1 || timer || !l.forgot(silent) {
			t.Errorf("with one region kept by its receiver: %d regions, timer %v", regions, timer)
		}
		l.giveBack(kept)
		if regions, timer := after(2*trimPeriod, p); regions != 0 || timer || !l.forgot(kept) {
			t.Errorf("after the last return: %d regions, timer %v", regions, timer)
		}
	})
}

func TestAutoPoolKeepsBusyRegions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := autoPool(t)
		for range 20 {
			p.Take(1, large).Release()
			after(trimPeriod*9/10, p)
		}
		if created := p.Stats().Created; created != 1 {
			t.Errorf("made %d regions", created)
		}
	})
}

func TestAutoPoolReusesForVaryingSizes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := autoPool(t)
		for size := 64<<10 + 1; size <= 128<<10; size += 997 {
			r := p.Take(1, size)
			if got := len(r.Bytes()); got < size || got > size*5/4 {
				t.Fatalf("%d bytes took a region of %d", size, got)
			}
			r.Release()
		}
		if created := p.Stats().Created; created != 4 {
			t.Errorf("made %d regions, want 4", created)
		}
	})
}

func TestNewBlobNeverWaits(t *testing.T) {
	p := autoPool(t)
	wantKind := func(p *Pool, to Recipient, size int, want Kind) {
		t.Helper()
		b, err := p.NewBlob(to, size)
		check(t, err)
		t.Cleanup(b.Release)
		if b.Kind() != want || b.Len() != size {
			t.Fatalf("got %d bytes, %v; want %d, %v", b.Len(), b.Kind(), size, want)
		}
	}
	for range autoConfig.PerRecipient.Regions {
		wantKind(p, 1, InlineLimit+1, Pooled)
	}
	if p.Take(1, large) != nil || p.Take(0, large) != nil {
		t.Error("Take gave a region beyond the limit, or for an unknown recipient")
	}
	wantKind(p, 1, large, Immutable)
	wantKind(p, 2, large, Pooled)
	wantKind(p, 2, InlineLimit, Inline)
	wantKind(p, 2, autoConfig.PerRecipient.Bytes+1, Immutable)
	wantKind(p, 0, large, Immutable)
	wantKind(nil, 2, large, Immutable)
	p.Close()
	wantKind(p, 2, large, Immutable)
	for _, size := range []int{-1, MaxSize + 1} {
		_, err := p.NewBlob(2, size)
		wantErr(t, err, ErrSize)
	}
}
