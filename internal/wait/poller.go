// Package wait decides whether a wait polls or sleeps, by three rules.
//
//  1. Polling must pay. A poll that succeeds earns the CPU time that a sleep would have cost, every poll
//     spends the time that it takes, and savings lapse over a long pause. With none, waits sleep
//     until they come close enough together to have paid. Ends that all sleep may never get that close,
//     so they also try at set times of day, when all try together.
//  2. A poll yields its CPU every few microseconds, and at once if the last yield ran another thread,
//     which may be the very one that it waits for. One that shares its CPU sleeps now and then, so that
//     the kernel can wake it on another.
//  3. If a yield gives a whole time slice away, a stranger is using the CPU. Yielding then stops for a
//     while, because a sleeper gets the CPU back as soon as it is woken, and a yielder does not.
package wait

import "time"

// Default is the limit on one poll that leaves the choice to the rules.
const Default = 50 * time.Microsecond

const (
	// Rule 1.
	lapse      = 5 * time.Millisecond
	trialEvery = 32 * time.Millisecond
	trialFor   = trialEvery / 64
	// Rule 2.
	looks       = 24 // between readings of the clock
	yieldEvery  = 5 * time.Microsecond
	changeEvery = 128 // waits
	// Rule 3.
	timeSlice   = time.Millisecond
	maxShunning = 7 // doublings of the time without yields
)

// A Poller polls for one kind of wait. The zero value has the [Default] limit. It is for one goroutine
// at a time.
type Poller struct {
	// Behind is how many more events are on their way after the awaited one. One sleep would serve them
	// all, so a poll earns only its share.
	Behind int

	machine *machine
	limit   time.Duration // on one poll; 0 is the default, negative is never
	insist  bool          // poll whether it pays or not
	extra   time.Duration // that copying the payload takes
	sleep   time.Duration // what one costs

	waits   uint
	savings time.Duration
	broke   bool          // has spent all, and has yet to save enough for a poll
	last    time.Duration // when the last wait began, or 0 if it was over too soon to note

	shared       bool // the last yield ran another thread
	shunning     uint
	noYieldUntil time.Duration
}

// NewPoller returns a Poller that polls for up to limit; with 0, it never polls. A limit above Default
// is taken as an order: every wait polls for that long.
func NewPoller(limit time.Duration) Poller {
	if limit <= 0 {
		limit = -1
	}
	return Poller{limit: limit, insist: limit > Default}
}

func (p *Poller) start(m *machine) {
	p.machine, p.sleep, p.shared = m, m.sleepCost(), m.cpus == 1
	if p.limit == 0 || p.limit == Default {
		// Below the time that a sleeping peer takes to answer, two ends that sleep would never stop.
		p.limit = max(Default, 5*p.sleep/2)
	}
	p.savings = p.limit
}

// Poll reports whether ready came true. On false, the caller should sleep. Bulk is how many bytes are
// likely to be copied meanwhile, which takes time that no transport could spare.
func (p *Poller) Poll(ready func() bool, bulk int) bool {
	p.extra = time.Duration(min(bulk, 2<<20) / 4)
	if p.machine == nil {
		p.start(thisMachine())
	}
	if p.limit < 0 || p.broke && !p.save() {
		return false
	}
	if p.waits++; p.waits%changeEvery == 0 {
		if NewTimeSlice(); p.shared && p.machine.cpus > 1 && !p.insist {
			p.shared = false
			return false
		}
	}
	var spent time.Duration
	found := !p.shared && look(ready, looks)
	if found {
		p.last = 0
	} else if now := p.machine.now(); p.pause(now) > lapse && !p.insist {
		p.savings = 0
	} else {
		found, spent = p.pollAtLength(ready, now)
	}
	if p.savings -= spent; found {
		p.savings = min(p.savings+p.worth(), 4*p.limit)
	}
	p.savings = max(p.savings, 0)
	p.broke = p.savings == 0 && !p.insist
	return found
}

// worth returns what a poll that succeeds has spared.
func (p *Poller) worth() time.Duration {
	if p.Behind == 0 {
		return p.sleep + p.extra
	}
	return p.sleep/time.Duration(1+min(p.Behind, 7)) + p.extra
}

// pause returns the time since the last wait began, or 0 if that was not noted.
func (p *Poller) pause(now time.Duration) (since time.Duration) {
	if p.last != 0 {
		since = now - p.last
	}
	p.last = now
	return since
}

// save counts a wait that has no savings, and reports whether it may poll after all.
func (p *Poller) save() bool {
	now := p.machine.now()
	switch pause := p.pause(now); {
	case pause > lapse:
		p.savings = 0
		return false
	case pause > p.worth():
		p.savings /= 2
	default:
		p.savings += p.worth() / 2
	}
	return p.savings >= p.limit || (now+p.machine.timeOfDay)%trialEvery < trialFor
}

// pollAtLength also returns the CPU time that it took.
func (p *Poller) pollAtLength(ready func() bool, now time.Duration) (found bool, spent time.Duration) {
	m := p.machine
	yielded, limit := now, p.limit+p.extra
	mayYield := now >= p.noYieldUntil
	if !mayYield {
		if m.cpus == 1 {
			return false, 0
		}
		p.shared, limit = false, min(limit, p.sleep+p.extra)
	}
	for began := now; now-began <= limit || p.shared && spent <= limit; {
		if mayYield && (p.shared || now-yielded >= yieldEvery) {
			m.yield()
			yielded = m.now()
			took := yielded - now
			now, spent = yielded, spent+min(took, p.sleep/4)
			p.shared = m.cpus == 1 || took > 2*m.syscall+time.Microsecond
			if took > timeSlice+p.extra && !p.insist {
				p.shun(now, took)
				return ready(), spent
			}
			if ready() {
				return true, spent
			}
			continue
		}
		if look(ready, looks) {
			return true, spent
		}
		before := now
		now = m.now()
		spent += min(now-before, p.sleep) // any more, and this thread was not running
	}
	return false, spent
}

// GiveWay yields the CPU once, if rule 3 allows.
func (p *Poller) GiveWay() {
	if p.machine == nil {
		p.start(thisMachine())
	}
	if m, began := p.machine, p.machine.now(); began >= p.noYieldUntil && p.limit > 0 && !p.insist {
		m.yield()
		if now := m.now(); now-began > timeSlice {
			p.shun(now, now-began)
		}
	}
}

// shun applies rule 3. The time without yields doubles for as long as the stranger is still there when
// it ends.
func (p *Poller) shun(now, lost time.Duration) {
	if now-p.noYieldUntil > 4*lost {
		p.shunning = 0
	}
	p.noYieldUntil = now + lost*(1<<p.shunning-1)
	p.shunning = min(p.shunning+1, maxShunning)
}

func look(ready func() bool, times int) bool {
	for range times {
		if ready() {
			return true
		}
		Pause()
	}
	return false
}
