package blobmem

import (
	"bytes"
	"testing"
	"testing/synctest"
)

func TestLendGivesARegionOnlyToItsRecipient(t *testing.T) {
	spare, user := autoPool(t), userPool(t, 4)
	made := func(b *Blob, err error) *Blob {
		check(t, err)
		t.Cleanup(b.Release)
		copy(b.View(), ones(large))
		return b
	}
	for name, c := range map[string]struct {
		b      *Blob
		copied bool
	}{
		"auto":            {made(spare.NewBlob(1, large)), false},
		"auto, elsewhere": {made(spare.NewBlob(2, large)), true},
		"user":            {made(user.Get(t.Context(), 1, large)), false},
		"user, unknown":   {made(user.Get(t.Context(), 0, large)), true},
		"borrowed":        {made(NewBorrowedBlob(make([]byte, large), enderFunc(func() {})), nil), true},
	} {
		r, err := c.b.Lend(1, spare)
		check(t, err)
		if r.recipient != 1 || !bytes.Equal(r.Bytes()[:large], ones(large)) || c.copied == (&r.Bytes()[0] == &c.b.View()[0]) {
			t.Errorf("%s: wrong region or bytes", name)
		}
		r.Release()
		if c.copied {
			if r, err := c.b.Lend(1, nil); r != nil || err != nil {
				t.Errorf("%s, with no spare: got %v, %v", name, r, err)
			}
		}
		c.b.Release()
		_, err = c.b.Lend(1, spare)
		wantErr(t, err, ErrReleased)
	}

	_, err := made(user.Get(t.Context(), 2, large)).Lend(1, spare)
	wantErr(t, err, ErrWrongRecipient)
	if r, err := made(New(large)).Lend(1, spare); r != nil || err != nil {
		t.Errorf("an immutable blob: got %v, %v", r, err)
	}
}

func TestStaleBlobIsInert(t *testing.T) {
	p := userPool(t, 1)
	stale, err := p.Get(t.Context(), 1, large)
	check(t, err)
	stale.Release()
	next, err := p.Get(t.Context(), 1, large)
	check(t, err)
	defer next.Release()
	stale.Release()
	if stale.View() != nil || p.Stats().Held != 1 {
		t.Error("a released blob reached its region's next one")
	}
}

func TestWaitingGetAwaitsALaterBorrower(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, l := userPool(t, 1), new(lane)
		r := p.Take(1, large)
		result := make(chan error)
		go func() {
			b, err := p.Get(t.Context(), 1, large)
			b.Release()
			result <- err
		}()
		synctest.Wait()
		l.send(r)
		synctest.Wait()
		l.giveBack(r)
		check(t, <-result)
	})
}

func TestClosedPoolFreesRegionsAsTheyReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, before, since := autoPool(t), new(lane), new(lane)
		first, second := p.Take(1, large), p.Take(2, large)
		before.send(first)
		p.Close()
		since.send(second)
		before.giveBack(first)
		since.giveBack(second)
		synctest.Wait()
		if !before.forgot(first) || !since.forgot(second) {
			t.Error("a region outlives its pool and its loan")
		}
	})
}

// warmPath returns one hand-over by a lane, both ends of it.
func warmPath(t testing.TB) func() {
	p, l := autoPool(t), new(lane)
	var r *Region
	var giveBack Ender = enderFunc(func() { l.giveBack(r) })
	return func() {
		b, err := p.NewBlob(1, large)
		if err == nil {
			b.View()[0]++
			r, err = b.Lend(1, p)
		}
		if err != nil {
			t.Fatal(err)
		}
		b.Release()
		l.send(r)
		got := NewBorrowedBlob(r.Bytes()[:large], giveBack)
		got.View()
		got.Release()
	}
}

func BenchmarkWarmPath(b *testing.B) {
	b.ReportAllocs()
	for handOver := warmPath(b); b.Loop(); {
		handOver()
	}
}
