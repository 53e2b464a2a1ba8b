//go:build linux

package driver

import (
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/alloc"
)

// cycle uses and frees n chunks above the first. The kernel refuses to punch the Go heap, so these tests
// see only the books.
func cycle(r *reclaimer, p *pages, n uint32, now time.Time) {
	if p.memory == nil {
		p.memory = make([]byte, 8*chunkSize)
	}
	b := alloc.Block{Size: (n + 1) * chunkSize}
	r.use(p, b)
	r.free(p, b, now)
}

func TestTheLeastRecentBufferPaysForTheBudget(t *testing.T) {
	r, now := newReclaimer(0), time.Now()
	r.budget = 10
	var p [3]pages
	for i, user := range []int{0, 1, 0, 2} {
		cycle(&r, &p[user], 4, now.Add(time.Duration(i)))
	}
	equal(t, "spare chunks", [4]int{p[0].spare, p[1].spare, p[2].spare, r.spare}, [4]int{4, 0, 4, 8})
}

func TestSweepsKeepWhatIsStillUsedAndThenStop(t *testing.T) {
	r, now := newReclaimer(0), time.Now()
	var p pages
	cycle(&r, &p, 0, now)
	equal(t, "no timer after a small call", r.due.IsZero(), true)
	cycle(&r, &p, 6, now)
	for _, want := range []int{6, 2, 2} {
		cycle(&r, &p, 2, now)
		now = r.due
		r.sweep(now)
		equal(t, "spare chunks", r.spare, want)
	}
	r.sweep(r.due)
	equal(t, "nothing is left", r.spare == 0 && len(r.users) == 0 && r.due.IsZero(), true)
}
