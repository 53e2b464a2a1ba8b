//go:build linux

package harness

import (
	"sync"
	"time"
)

// lull lets a process go quiet after a command, whose CPU time would outweigh a few calls'.
const lull = 2 * time.Millisecond

// pace makes one call in each gap, on a fixed schedule, so that all transports get the same rate.
// Its CPU time covers whole periods, and so whatever follows each call.
func (cs *callers) pace(p phase) (t tally) {
	c, clock := cs.each[0], systemClock()
	verify := c.verify
	c.verified = 0
	due := clock.now() + lull + p.Gap*time.Duration(cs.env.Client)/time.Duration(cs.env.Clients)
	await := func() time.Duration {
		if early := due - clock.now(); early > 0 {
			nanosleep(early)
		}
		return clock.now()
	}

	t.Calls, t.Start = max(int(p.Duration/p.Gap), 1), await()
	cpuBefore := cs.cpuTime()
	start := clock.now()
	for range t.Calls {
		if cs.env.Crowd > 0 {
			start = due // many short delays in a row then add up, as they do for open traffic
		}
		cs.env.Check(c.call(c.next(untimed), verify))
		c.latencies = append(c.latencies, clock.latency(start, clock.now()))
		due += p.Gap
		start = await()
	}
	t.End, t.CPU = start, cs.cpuTime()-cpuBefore
	if c.verified != t.Calls {
		cs.env.Check(errUnverified)
	}
	return t
}

// rush has each of a crowd's callers make its one call, once the paced ones are under way.
func (cs *callers) rush() tally {
	var wg sync.WaitGroup
	gate := make(chan struct{})
	for _, c := range cs.each {
		wg.Go(func() {
			<-gate
			cs.env.Check(c.call(c.next(untimed), c.verify))
		})
	}
	time.Sleep(4 * lull)
	close(gate)
	wg.Wait()
	return tally{}
}
