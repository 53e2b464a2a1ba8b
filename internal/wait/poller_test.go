package wait

import (
	"testing"
	"time"
)

const µs = time.Microsecond

// A sim is a poller on a simulated machine, where a sleep costs 40 µs.
type sim struct {
	Poller
	clock     time.Duration
	cpu       time.Duration // spent polling
	yields    int
	neighbour time.Duration // how long another thread keeps the CPU after a yield
}

const simulatedSleep = 40 * µs

func newSim(p Poller, cpus int) *sim {
	s := &sim{Poller: p, clock: time.Second + trialFor}
	s.start(&machine{
		cpus: cpus, syscall: simulatedSleep / 200, timeOfDay: -time.Second,
		now: func() time.Duration { return s.clock },
		yield: func() {
			s.yields++
			s.spend(µs / 2)
			s.clock += s.neighbour
		},
	})
	return s
}

func (s *sim) spend(d time.Duration) { s.clock, s.cpu = s.clock+d, s.cpu+d }

// wait reports whether polling found an event that comes after d.
func (s *sim) wait(d time.Duration) bool {
	due := s.clock + d
	found := s.Poll(func() bool {
		s.spend(30)
		return s.clock >= due
	}, 0)
	s.clock = max(s.clock, due)
	return found
}

// waits returns how many of n such events polling found.
func (s *sim) waits(n int, d time.Duration) (found int) {
	for range n {
		if s.wait(d) {
			found++
		}
	}
	return found
}

func TestWaitsShorterThanASleepPoll(t *testing.T) {
	for _, d := range []time.Duration{0, µs, 10 * µs, 35 * µs} {
		if found := newSim(Poller{}, 2).waits(1000, d); found != 1000 {
			t.Errorf("polling found %d of 1000 events that came after %v", found, d)
		}
	}
}

func TestSparseEventsCostLittleMoreThanSleeping(t *testing.T) {
	for perSecond := 10; perSecond <= 10_000; perSecond *= 10 {
		s := newSim(Poller{}, 2)
		s.waits(1000, µs) // all the savings that there can be
		s.cpu = 0
		const events = 2000
		s.waits(events, time.Second/time.Duration(perSecond))
		if each := s.cpu / events; each > simulatedSleep/16 {
			t.Errorf("at %d a second, polling in vain took %v an event", perSecond, each)
		}
	}
}

func TestSavingsLapse(t *testing.T) {
	s := newSim(Poller{}, 2)
	s.waits(1000, 10*µs)
	s.clock += 2 * lapse
	s.cpu = 0
	if s.wait(30*µs) || s.cpu > µs {
		t.Errorf("a wait after a long pause polled for %v", s.cpu)
	}
}

func TestOneMissDoesNotEndAStream(t *testing.T) {
	s := newSim(Poller{}, 2)
	s.waits(100, µs)
	if s.wait(time.Millisecond) || !s.wait(10*µs) {
		t.Error("want a miss, and then polling again")
	}
}

func TestBurstSoonPolls(t *testing.T) {
	s := newSim(Poller{}, 2)
	s.waits(10, time.Second)
	if found := s.waits(100, 20*µs); found < 90 {
		t.Errorf("polling found %d of the first 100 events of a burst", found)
	}
}

// Each of several ends is quick only while the others poll.
func TestEndsThatAllSleepTryTogether(t *testing.T) {
	ends := []*sim{newSim(Poller{}, 2), newSim(Poller{}, 2), newSim(Poller{}, 2)}
	for i, s := range ends {
		s.waits(1+i, time.Second)
		s.machine.timeOfDay = 7*time.Millisecond - s.clock // their monotonic clocks differ
	}
	trip, elapsed := 90*µs, time.Duration(0)
	for ; trip > 10*µs; elapsed += trip {
		if elapsed > 2*trialEvery {
			t.Fatalf("still asleep after %v", elapsed)
		}
		polling := 0
		for _, s := range ends {
			polling += s.waits(1, trip)
		}
		if polling == len(ends) {
			trip = 10 * µs
		}
	}
	for _, s := range ends {
		if found := s.waits(1000, trip); found < 990 {
			t.Errorf("after the trial, polling found %d of 1000", found)
		}
	}
}

func TestEventsThatQueueAreSleptFor(t *testing.T) {
	s := newSim(Poller{Behind: 15}, 2)
	if found := s.waits(1000, 20*µs); found > 50 {
		t.Errorf("polled for %d of 1000 events, though one sleep would serve 16", found)
	}
}

func TestOneCPUYieldsBeforeItLooks(t *testing.T) {
	s := newSim(Poller{}, 1)
	s.neighbour = 5 * µs
	if found := s.waits(1000, 5*µs); found != 1000 || s.yields != 1000 || s.cpu > 1000*µs {
		t.Errorf("found %d of 1000, with %d yields and %v of CPU", found, s.yields, s.cpu)
	}
}

func TestSharedCPUIsGivenUpNowAndThen(t *testing.T) {
	s := newSim(Poller{}, 2)
	s.neighbour = 10 * µs
	const events = 10 * changeEvery
	if slept := events - s.waits(events, 10*µs); slept != 10 {
		t.Errorf("slept in %d of %d waits, want 10", slept, events)
	}
	if each := s.cpu / events; each > µs {
		t.Errorf("kept the CPU from the other thread for %v a wait", each)
	}
}

func TestStrangerGetsFewYields(t *testing.T) {
	s := newSim(Poller{}, 2)
	s.neighbour = 3 * time.Millisecond
	began := s.clock
	for s.clock-began < 10*time.Second {
		s.wait(10 * µs)
		s.GiveWay()
		s.clock += time.Millisecond
	}
	if lost := time.Duration(s.yields) * s.neighbour; lost > 200*time.Millisecond {
		t.Errorf("gave %v of 10 s away", lost)
	}
	s.neighbour, s.yields = 0, 0
	s.clock += time.Second
	if s.waits(100, 20*µs); s.yields == 0 {
		t.Error("never yielded again after the stranger had gone")
	}
}

func TestLimitsOfTheUser(t *testing.T) {
	if s := newSim(NewPoller(0), 2); s.wait(0) || s.cpu > 0 {
		t.Error("a poller with no time polled")
	}
	if found := newSim(NewPoller(time.Millisecond), 2).waits(100, 900*µs); found != 100 {
		t.Errorf("a poller that was ordered to poll found %d of 100", found)
	}
	if found := newSim(NewPoller(10*µs), 2).waits(100, 20*µs); found != 0 {
		t.Errorf("found %d events beyond the limit", found)
	}
}

func TestCopyingIsWaitedFor(t *testing.T) {
	s := newSim(Poller{}, 2)
	for range 100 {
		due := s.clock + 200*µs
		if !s.Poll(func() bool { s.spend(30); return s.clock >= due }, 1<<20) {
			t.Fatal("slept while the peer copied a megabyte")
		}
	}
}
