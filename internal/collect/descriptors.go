package collect

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Nobody hears of a file's Close, so descriptors cannot be counted. But the kernel gives out the lowest
// free number, so a new descriptor's number is a count of those that are open.
var descriptors struct {
	mark atomic.Int64 // the number that gets a collection

	mu    sync.Mutex
	step  int64 // 0 before the first
	asked bool
	level int64 // the number at which it asked
}

// Descriptor notes a new descriptor that only a collection would close if it were dropped. It may wait,
// as [Pace] does.
func Descriptor(fd int) {
	d, n := &descriptors, int64(fd)
	if n < d.mark.Load() {
		return
	}
	d.mu.Lock()
	switch {
	case d.step == 0:
		setMark(n)
	case !d.asked && n >= d.mark.Load():
		d.asked, d.level = true, n
		request(func(result outcome) {
			d.mu.Lock()
			defer d.mu.Unlock()
			// Other things have cleanups too. A guess that is too low costs one collection, which corrects it.
			d.asked = false
			setMark(max(n-int64(result.cleanups), 0))
		})
	case d.asked && n-d.level >= d.step:
		collector.overdue.Store(true)
	}
	d.mu.Unlock()
	Pace()
}

// setMark needs the lock.
func setMark(open int64) {
	limit := unix.Rlimit{Cur: 1024}
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // if a filter refuses, the usual limit stands in
	most := int64(min(limit.Cur, math.MaxInt32))
	descriptors.step = step(open, min(most/8, 1024), most)
	descriptors.mark.Store(open + descriptors.step)
}

// OutOfDescriptors is [AtLimit] for a process that has run out of descriptors.
func OutOfDescriptors(ctx context.Context) bool {
	d := &descriptors
	d.mu.Lock()
	d.step = 0 // the limit may have been lowered
	d.mark.Store(0)
	d.mu.Unlock()
	return AtLimit(ctx)
}

// Retry runs open, which makes descriptors. If there is none to be had, it runs it again after a collection.
func Retry[T any](open func() (T, error)) (T, error) {
	v, err := open()
	if errors.Is(err, unix.EMFILE) && OutOfDescriptors(context.Background()) {
		return open()
	}
	return v, err
}
