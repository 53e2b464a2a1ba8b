// Package collect runs the garbage collector for the sake of what it cannot see. A proxy, a blob or a
// file is a few bytes of heap, so a program can drop enough of them to exhaust a quota or a limit long
// before its heap gives the runtime a reason to look.
//
// Whoever hands out such a thing counts it in a [Gauge], or shows its descriptor to [Descriptor]. Those
// ask for collections, which run one at a time on a goroutine that lasts no longer than they do.
package collect

import (
	"context"
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

const (
	// settleTime is how long a thing that was just let go may still be on some goroutine's stack.
	settleTime = 100 * time.Millisecond
	// restFactor keeps collections that are not urgent to about a twentieth of the time.
	restFactor = 20
	// fewCleanups may run after any collection, and do not show that it has paid.
	fewCleanups = 16
	// The wait for cleanups ends after so many naps without progress, since one may be waiting for this package.
	nap, maxNaps = 100 * time.Microsecond, 1000
)

// An outcome is what one collection did.
type outcome struct {
	took     time.Duration
	cleanups int // and finalizers
}

// A round is one collection, and those who have asked for it.
type round struct {
	then []func(outcome)
	// busy is held until it is over. A channel would belong to the synctest bubble of whoever asked first.
	busy sync.RWMutex
}

func (r *round) wait() {
	r.busy.RLock()
	defer r.busy.RUnlock()
}

var collector struct {
	// overdue says that things are being taken faster than collections find them.
	overdue atomic.Bool

	mu            sync.Mutex
	running, next *round
	last          outcome
	lastEnd       time.Time
	soon          bool // a timer runs
}

// request has a collection begin after this moment, and then run, unless it is nil. It never waits.
func request(then func(outcome)) *round {
	c := &collector
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == nil {
		c.next = new(round)
		if c.next.busy.Lock(); c.running == nil {
			go work()
		}
	}
	if then != nil {
		c.next.then = append(c.next.then, then)
	}
	return c.next
}

func work() {
	c := &collector
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.next != nil {
		r := c.next
		c.running, c.next = r, nil
		c.mu.Unlock()
		result := run()
		for _, then := range r.then {
			then(result)
		}
		c.overdue.Store(false) // last, since a gauge sets it until it has heard the result
		c.mu.Lock()
		c.running, c.last, c.lastEnd = nil, result, time.Now()
		r.busy.Unlock()
	}
}

// run collects, and waits for the cleanups that this has queued.
func run() outcome {
	start := time.Now()
	_, before := cleanups()
	runtime.GC()
	queued, done := cleanups()
	for naps := 0; done < queued && naps < maxNaps; naps++ {
		runtime.Gosched()
		_ = linux.Nanosleep(new(unix.NsecToTimespec(int64(nap))), nil) // a bubble's clock would stand still
		if _, now := cleanups(); now > done {
			done, naps = now, 0
		}
	}
	return outcome{time.Since(start), int(done - before)}
}

func cleanups() (queued, done uint64) {
	s := []metrics.Sample{
		{Name: "/gc/cleanups/queued:cleanups"}, {Name: "/gc/finalizers/queued:finalizers"},
		{Name: "/gc/cleanups/executed:cleanups"}, {Name: "/gc/finalizers/executed:finalizers"},
	}
	metrics.Read(s)
	return s[0].Value.Uint64() + s[1].Value.Uint64(), s[2].Value.Uint64() + s[3].Value.Uint64()
}

// Pace waits for the collection in hand if things are being taken faster than it finds them. It is for
// a goroutine that has just taken one, and holds no lock.
func Pace() {
	c := &collector
	if !c.overdue.Load() {
		return
	}
	c.mu.Lock()
	r := c.running
	if r == nil {
		r = c.next
	}
	c.mu.Unlock()
	if r != nil {
		r.wait()
	}
}

// AtLimit is for a caller that has met a limit which dropped things may have caused. It waits for a
// collection, and reports whether another try is worthwhile. A program that stays at its limit gets a
// collection only now and then.
func AtLimit(ctx context.Context) bool {
	c := &collector
	c.mu.Lock()
	vain := c.running == nil && c.last.cleanups < fewCleanups && time.Since(c.lastEnd) < 4*c.last.took
	c.mu.Unlock()
	if vain {
		return false
	}
	r, done := request(nil), make(chan struct{})
	go func() {
		r.wait()
		close(done)
	}()
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

// Soon is for a caller that has let go of something which it cannot release, because other code may hold
// it too. A collection follows shortly, or later if collections take long.
func Soon() {
	c := &collector
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.soon {
		return
	}
	c.soon = true
	time.AfterFunc(max(settleTime, restFactor*c.last.took-time.Since(c.lastEnd)), func() {
		c.mu.Lock()
		c.soon = false
		c.mu.Unlock()
		request(nil)
	})
}
