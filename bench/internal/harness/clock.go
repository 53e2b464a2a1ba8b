//go:build linux

package harness

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A clock reads CLOCK_MONOTONIC without a system call, so its times compare across processes.
type clock struct {
	base   time.Time
	atBase time.Duration
	cost   time.Duration // of one reading, which every interval between two readings includes
}

var systemClock = sync.OnceValue(func() *clock {
	c := &clock{base: time.Now()}
	tightest := time.Duration(math.MaxInt64)
	for range 32 {
		var ts unix.Timespec
		before := time.Since(c.base)
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &ts) // fails only for an unknown clock
		if span := time.Since(c.base) - before; span < tightest {
			tightest, c.atBase = span, time.Duration(ts.Nano())-before-span/2
		}
	}
	costs := make([]time.Duration, 255)
	for i := range costs {
		start := c.now()
		costs[i] = c.now() - start
	}
	slices.Sort(costs)
	c.cost = costs[len(costs)/2]
	return c
})

func (c *clock) now() time.Duration { return c.atBase + time.Since(c.base) }

// latency is the time between two readings, less the clock's own share.
func (c *clock) latency(start, end time.Duration) time.Duration { return max(end-start-c.cost, 1) }

// nanosleep is the cheapest real sleep: one system call, which wakes no other thread.
func nanosleep(d time.Duration) {
	left := unix.NsecToTimespec(int64(d))
	for {
		if unix.Nanosleep(&left, &left) != unix.EINTR {
			return
		}
	}
}

// cpuTime is the CPU time of all threads of a process, as the scheduler counts it.
func cpuTime(pid int) (time.Duration, error) {
	const schedulerClock = 2 // what clock_getcpuclockid(3) selects
	var ts unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &ts); err != nil {
		return 0, fmt.Errorf("CPU time of process %d: %w", pid, err)
	}
	return time.Duration(ts.Nano()), nil
}

// contextSwitches counts how often the threads of a process have left a CPU.
func contextSwitches(pid int) (int, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	if len(threads) == 0 {
		return 0, fmt.Errorf("process %d is not in /proc", pid)
	}
	total := 0
	for _, path := range threads {
		status, _ := os.ReadFile(path) // the thread may have ended
		for line := range strings.Lines(string(status)) {
			if _, count, ok := strings.Cut(line, "voluntary_ctxt_switches:"); ok {
				n, _ := strconv.Atoi(strings.TrimSpace(count))
				total += n
			}
		}
	}
	return total, nil
}
