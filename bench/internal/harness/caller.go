//go:build linux

package harness

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"time"
)

const overtime = time.Second

var errUnverified = errors.New("the transport did not verify every reply")

// A phase is one stretch of calling.
type phase struct {
	Duration time.Duration
	Gap      time.Duration
	MinCalls int // for each caller, even if they take up to overtime longer
	Stride   int // one call in so many is timed
	Samples  int // room for each caller's latencies
}

// A tally is what one process did in a phase.
type tally struct {
	Calls      int
	Start, End time.Duration
	CPU        time.Duration
	Allocs     uint64
}

// A caller is one goroutine's side of the echo.
type caller struct {
	source
	call      Call
	replySize int
	verified  int
	latencies []time.Duration
	_         [128]byte // keeps callers on different CPUs off each other's cache lines
}

func (c *caller) verify(reply []byte) error {
	c.verified++
	return compare(reply, c.current[:c.replySize])
}

// run makes calls until deadline, and returns how many. It reads the clock only around timed
// calls. The first of them comes after skip calls.
func (c *caller) run(p phase, oneway bool, sleep func(time.Duration), skip int, deadline time.Duration) (int, error) {
	clock, verify := systemClock(), c.verify
	c.verified = 0
	for calls := 1; ; calls++ {
		if p.Gap > 0 {
			sleep(p.Gap)
		}
		if skip > 0 {
			skip--
			if err := c.call(c.next(untimed), verify); err != nil {
				return 0, err
			}
			continue
		}
		skip = p.Stride - 1
		start := clock.now()
		last := start >= deadline && (calls >= p.MinCalls || start >= deadline+overtime)
		stamp := start
		if last {
			stamp = -start
		}
		if err := c.call(c.next(stamp), verify); err != nil {
			return 0, err
		}
		if !oneway {
			end := clock.now()
			c.latencies = append(c.latencies, clock.latency(start, end))
		}
		if last {
			if !oneway && c.verified != calls {
				return 0, errUnverified
			}
			return calls, nil
		}
	}
}

// callers are all those of one client process.
type callers struct {
	env  *Env
	each []*caller
}

func newCallers(env *Env, calls []Call) *callers {
	cs := &callers{env: env}
	for i, call := range calls {
		cs.each = append(cs.each, &caller{source: newSource(env.conn(i), env.Size), call: call, replySize: env.ReplySize()})
	}
	return cs
}

func (cs *callers) arm(p phase) {
	for _, c := range cs.each {
		c.latencies = sampleBuffer(p.Samples)
	}
}

func (cs *callers) run(p phase) tally {
	switch {
	case cs.env.Role == Crowd:
		return cs.rush()
	case cs.env.Paced && p.Gap > 0:
		return cs.pace(p)
	}
	// A goroutine in nanosleep keeps its P, so one that shares its process parks instead.
	sleep := nanosleep
	if len(cs.each) > 1 || cs.env.Neighbour.In != "" {
		sleep = time.Sleep
	}
	var (
		t      tally
		counts = make([]int, len(cs.each))
		gate   = make(chan struct{})
		wg     sync.WaitGroup
	)
	for i, c := range cs.each {
		wg.Go(func() {
			<-gate
			n, err := c.run(p, cs.env.Oneway, sleep, i*p.Stride/len(cs.each), t.Start+p.Duration)
			cs.env.Check(err)
			counts[i] = n
		})
	}
	allocsBefore, cpuBefore := allocations(), cs.cpuTime()
	t.Start = systemClock().now()
	close(gate)
	wg.Wait()
	t.End = systemClock().now()
	t.CPU = cs.cpuTime() - cpuBefore
	t.Allocs = allocations() - allocsBefore
	for _, n := range counts {
		t.Calls += n
	}
	return t
}

func (cs *callers) cpuTime() time.Duration {
	used, err := cpuTime(os.Getpid())
	cs.env.Check(err)
	return used
}

func (cs *callers) latencies() (all []time.Duration) {
	for _, c := range cs.each {
		all = append(all, c.latencies...)
	}
	return all
}

// sampleBuffer returns room for n latencies, already paged in.
func sampleBuffer(n int) []time.Duration {
	buffer := make([]time.Duration, n)
	for i := 0; i < n; i += 256 {
		buffer[i] = 1
	}
	return buffer[:0]
}

var memStats runtime.MemStats // too large for a stack that should not grow

func allocations() uint64 {
	runtime.ReadMemStats(&memStats)
	return memStats.Mallocs
}
