package ringbuf

import "time"

const (
	// DefaultSpin is how long a wait polls before it sleeps: a few times the cost of a wake-up. Where
	// system calls are slow, as in a nested virtual machine, it is stretched up to threefold.
	DefaultSpin = 50 * time.Microsecond

	maxPolls   = 256 // between yields; a few microseconds
	minPolls   = 2
	probeEvery = 64
	maxMisses  = 10

	// A yield that takes longer than displaced gave a whole time slice to a busy neighbour.
	displaced = 500 * time.Microsecond
	// Displacements fewer than displacedAgain waits apart show that the neighbour is still there.
	displacedAgain   = 16
	maxDisplacements = 7
)

var epoch = time.Now()

func now() time.Duration { return time.Since(epoch) }

// A Spinner decides how long to poll before sleeping. It spins, then yields the CPU, and does less
// of either when that has not lately paid. With one CPU it only yields, and under a container's CPU
// limit below two CPUs it does neither. The zero value polls for up to [DefaultSpin]. It is for one
// goroutine at a time.
type Spinner struct {
	limit  time.Duration // 0 is the default, negative is never
	extra  time.Duration // on top of it
	insist bool          // poll whether it pays or not
	polls  int           // between yields; 0 until first used
	waits  uint

	misses uint          // waits in a row that polled in vain
	skip   int           // waits that go straight to sleep
	last   time.Duration // when the last skipped wait began

	crowd   crowd
	holding bool

	displacements, displacedAt uint
	noYieldUntil               time.Duration
}

// NewSpinner returns a Spinner that polls for up to limit; with 0, it never polls. A limit above
// DefaultSpin is taken as an order: every wait polls for that long, whatever it costs.
func NewSpinner(limit time.Duration) Spinner {
	if limit <= 0 {
		limit = -1
	}
	return Spinner{limit: limit, insist: limit > DefaultSpin}
}

// Expect says that what is awaited from now on involves copying a payload of this size. A wait may then
// poll for as long as a few such copies take, up to half a millisecond more.
func (s *Spinner) Expect(bytes int) { s.extra = time.Duration(min(bytes, 2<<20) / 4) }

// Spin polls ready and reports whether it became true. On false, the caller should sleep.
func (s *Spinner) Spin(ready func() bool) bool {
	if s.polls == 0 {
		s.start()
	}
	if s.limit < 0 || s.skip > 0 && s.skipping() {
		return false
	}
	// Once it yields at once it would never learn that a little more polling spares the yield.
	polls := s.polls
	if s.waits++; s.waits%probeEvery == 0 && polls > 1 {
		polls = maxPolls
	}
	if poll(ready, polls) {
		s.misses, s.polls = 0, polls
		return true
	}
	return s.yieldUntil(ready)
}

func (s *Spinner) start() {
	m := machine()
	if s.polls = maxPolls; m.cpus == 1 {
		s.polls = 1
	}
	switch {
	case s.insist:
	case m.throttled:
		s.limit = -1
	case s.limit == 0 || s.limit == DefaultSpin:
		// Below the time that a sleeping peer takes to answer, two ends that sleep would never stop.
		s.limit = min(max(100*m.syscall, DefaultSpin), 3*DefaultSpin)
	}
}

func poll(ready func() bool, times int) bool {
	for range times {
		if ready() {
			return true
		}
		pause()
	}
	return false
}

func (s *Spinner) yieldUntil(ready func() bool) bool {
	if s.holding {
		if s.holding = false; hold(ready) {
			s.polls = maxPolls
			return true
		}
	}
	began := now()
	if began < s.noYieldUntil {
		s.pollLess()
		s.displacedAt = s.waits
		return false
	}
	for t := began; t-began <= s.limit+s.extra; t = now() {
		yield()
		switch took := now() - t; {
		case took > displaced+s.extra && !s.insist:
			s.displace(t+took, took)
			return ready()
		case took > 2*machine().syscall+time.Microsecond:
			s.pollLess() // another thread ran, and it may be the peer that waits for this CPU
			s.holding = s.holding || s.polls > 1 && s.crowd.yielded(t, s.waits)
		case s.polls > 1:
			s.polls = min(s.polls*2, maxPolls)
		}
		if poll(ready, s.polls) {
			s.misses = 0
			return true
		}
	}
	if !s.insist {
		s.misses = min(s.misses+1, maxMisses)
		s.skip = 1 << s.misses >> 2
	}
	return false
}

func (s *Spinner) pollLess() { s.polls = max(s.polls/4, min(s.polls, minPolls)) }

// displace stops yielding for a while if a neighbour keeps taking what is yielded: a sleeper gets
// the CPU back as soon as it is woken, and a yielder only after the neighbour's time slice.
func (s *Spinner) displace(t, took time.Duration) {
	if s.waits-s.displacedAt > displacedAgain {
		s.displacements = 0
	}
	s.noYieldUntil = t + took*(1<<s.displacements-1)
	s.displacements, s.displacedAt = min(s.displacements+1, maxDisplacements), s.waits
}

// skipping counts down the waits that do not poll: quickly when they come close together, because
// then a burst has begun.
func (s *Spinner) skipping() bool {
	t := now()
	if t-s.last < s.limit+s.extra {
		s.skip /= 2
	} else {
		s.skip--
	}
	s.last = t
	return true
}
