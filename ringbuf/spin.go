package ringbuf

import "time"

const (
	// DefaultSpin is how long a wait polls before it sleeps: a few times the cost of a wake-up.
	DefaultSpin = 50 * time.Microsecond

	maxPolls = 256 // between yields; a few microseconds
	minPolls = 2
	// A yield that takes longer than displaced gave a whole time slice to a busy neighbour.
	displaced = 500 * time.Microsecond
	maxMisses = 10
)

var epoch = time.Now()

func now() time.Duration { return time.Since(epoch) }

// A Spinner decides how long to poll before sleeping. It spins, then yields the CPU, and does less
// of either when that has not lately paid. With one CPU it only yields, and under a container's CPU
// limit below two CPUs it does neither. The zero value polls for up to [DefaultSpin]. It is for one
// goroutine at a time.
type Spinner struct {
	limit  time.Duration // 0 is the default, negative is never
	polls  int           // between yields; 0 until first used
	misses uint          // polls in a row that did not pay
	skip   int           // waits that go straight to sleep
	last   time.Duration // when the last skipped wait began
	resume time.Duration // no polling before this, because a neighbour takes what is yielded
}

// NewSpinner returns a Spinner that polls for up to limit; with 0, it never polls. A limit above
// DefaultSpin is taken as an order: every wait polls for that long, whatever it costs.
func NewSpinner(limit time.Duration) Spinner {
	if limit <= 0 {
		limit = -1
	}
	return Spinner{limit: limit}
}

// Spin polls ready and reports whether it became true. On false, the caller should sleep.
func (s *Spinner) Spin(ready func() bool) bool {
	if s.polls == 0 {
		s.start()
	}
	if s.limit < 0 || s.skip > 0 && s.skipping() {
		return false
	}
	if s.poll(ready) {
		s.misses = 0
		return true
	}
	began := now()
	for t := began; ; {
		yield()
		took := now() - t
		s.adapt(took)
		hit := ready() || s.poll(ready)
		t = now()
		switch {
		case s.limit > DefaultSpin:
		case took > displaced:
			s.miss()
			if s.misses > 1 {
				s.resume = t + took<<s.misses/4
			}
			return hit
		case hit:
			s.misses = 0
		case t-began > s.limit:
			s.miss()
		}
		if hit || t-began > s.limit {
			return hit
		}
	}
}

func (s *Spinner) start() {
	s.polls = maxPolls
	if s.limit == 0 {
		s.limit = DefaultSpin
	}
	if machine().throttled && s.limit <= DefaultSpin {
		s.limit = -1
	}
	if machine().cpus == 1 {
		s.polls = 1
	}
}

func (s *Spinner) poll(ready func() bool) bool {
	for range s.polls {
		if ready() {
			return true
		}
		pause()
	}
	return false
}

// adapt spins less while this CPU is shared, since the peer may be the one waiting for it.
func (s *Spinner) adapt(yieldTook time.Duration) {
	switch {
	case s.polls == 1:
	case yieldTook > machine().switched:
		s.polls = max(s.polls/4, minPolls)
	default:
		s.polls = min(s.polls*2, maxPolls)
	}
}

func (s *Spinner) miss() {
	s.misses = min(s.misses+1, maxMisses)
	s.skip = 1 << s.misses >> 2
}

// skipping counts down the waits that do not poll: quickly when they come close together, because
// then a burst has begun.
func (s *Spinner) skipping() bool {
	t := now()
	if t < s.resume {
		return true
	}
	if t-s.last < 2*s.limit {
		s.skip /= 2
	} else {
		s.skip--
	}
	s.last = t
	return true
}

const (
	paceFor    = 2 * time.Microsecond
	paidBatch  = 4
	maxHoldoff = 1023
)

// A pacer tries now and then whether leaving the producer alone yields a batch.
type pacer struct {
	batch         int // records read since the last pause
	paused        bool
	skip, holdoff int
}

func (p *pacer) pace() {
	if p.paused {
		if p.holdoff = min(2*p.holdoff+1, maxHoldoff); p.batch >= paidBatch {
			p.holdoff = 0
		}
		p.skip, p.paused = p.holdoff, false
	}
	if p.skip--; p.skip >= 0 || machine().cpus == 1 {
		return
	}
	p.batch, p.paused = 0, true
	for until := now() + paceFor; now() < until; {
		pause()
	}
}
