package ringbuf

import "time"

const (
	// crowdedYields within crowdedWithin, all to another thread, show a busy pair on one CPU.
	crowdedYields = 24
	crowdedWithin = time.Millisecond
	holdFor       = 2 * time.Millisecond
	// A hold is earned by so many waits in a row on a CPU of one's own. Where there are more busy
	// threads than CPUs, it could not help, and is never earned.
	waitsPerHold = 2048
	maxHolds     = 3
)

// A crowd notices that two ends have come to share one CPU, and parts them.
//
// They hand that CPU back and forth by yielding, at a tenth of their speed. Linux leaves them there
// for many milliseconds beside an idle CPU, because it does not move a thread that ran in the last half
// millisecond. So one end holds on to the CPU until the other has waited long enough to be moved.
type crowd struct {
	streak int
	since  time.Duration

	spent uint // holds
	waits uint // as of the last yield to another thread
}

// yielded records a yield to another thread, and reports whether the next wait should hold on.
func (c *crowd) yielded(t time.Duration, waits uint) bool {
	c.spent -= min(c.spent, (waits-c.waits)/waitsPerHold)
	c.waits = waits
	if c.streak++; t-c.since > crowdedWithin {
		c.streak, c.since = 1, t
	}
	if c.streak < crowdedYields || c.spent == maxHolds {
		return false
	}
	c.streak = 0
	c.spent++
	return true
}

func hold(ready func() bool) bool {
	for until := now() + holdFor; now() < until; {
		if poll(ready, maxPolls) {
			return true
		}
	}
	return false
}
