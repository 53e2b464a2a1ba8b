package attend

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func TestWorkSpreadsOverSixteenCores(t *testing.T) {
	for _, c := range []struct {
		lanes   int
		handler time.Duration
		cores   float64
	}{
		{1, 100 * µs, 15}, {1, 20 * µs, 15}, {1, 5 * µs, 10}, {32, 5 * µs, 13}, {32, 800 * time.Nanosecond, 10},
	} {
		t.Run(fmt.Sprint(c.lanes, " lanes, ", c.handler), func(t *testing.T) {
			simulate(t, 16, c.lanes, func(s *sim) {
				cores := s.load(64, c.handler)
				if t.Logf("%.1f cores", cores); cores < c.cores {
					t.Errorf("handlers used %.1f of 16 cores, want %v or more", cores, c.cores)
				}
			})
		})
	}
}

func TestQuickCallsStayWithOneWorker(t *testing.T) {
	for name, c := range map[string]struct{ cores, lanes int }{"one client": {16, 1}, "no core to spare": {2, 8}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, c.cores, c.lanes, func(s *sim) {
				const handler = 500 * time.Nanosecond
				if cores := s.load(64, handler); cores > float64(handler)/float64(handler+simulatedTake)+0.01 {
					t.Errorf("handlers used %.2f cores, which is more than one worker's", cores)
				}
			})
		})
	}
}

func TestBlockedHandlersDelayOthersOnce(t *testing.T) {
	for _, cores := range []int{1, 2, 16} {
		simulate(t, cores, 2, func(s *sim) {
			crowd, other, gate := s.lanes[0], s.lanes[1], make(chan struct{})
			defer close(gate)
			crowd.stream()
			var delay time.Duration
			for range 200 {
				crowd.send(func() { <-gate })
				time.Sleep(2 * µs)
				delay += max(other.call(func() {})-2*simulatedWake, 0)
			}
			if delay < grace || delay > watchdogTick+grace {
				t.Errorf("%d cores: 200 blocked handlers delayed another client by %v in all", cores, delay)
			}
		})
	}
}

func TestHandlerAfterAPauseNeedsNoWatchdog(t *testing.T) {
	simulate(t, 2, 2, func(s *sim) {
		gate := make(chan struct{})
		defer close(gate)
		s.lanes[0].send(func() { <-gate })
		time.Sleep(2 * simulatedWake)
		if took := s.lanes[1].call(func() {}); took > 2*simulatedWake || s.watchdog.timer != nil {
			t.Errorf("the call took %v, and the watchdog is %v", took, s.watchdog.timer)
		}
	})
}

func TestRelieveLetsACallBackIn(t *testing.T) {
	simulate(t, 2, 2, func(s *sim) {
		s.lanes[0].stream()
		took := s.lanes[0].call(func() {
			s.Relieve()
			s.lanes[1].call(func() {})
		})
		if took > grace {
			t.Errorf("the call back took %v", took)
		}
	})
}

func TestCautionComesAndGoes(t *testing.T) {
	simulate(t, 2, 1, func(s *sim) {
		l := s.lanes[0]
		l.call(s.compute(20 * µs))
		if s.caution.Load() != 0 {
			t.Error("one long handler, which may have been interrupted, made workers careful")
		}
		l.call(s.compute(20 * µs))
		if synctest.Wait(); s.caution.Load() != int32(20*µs/carefulCost) {
			t.Errorf("after two the caution is %d", s.caution.Load())
		}
		l.stream()
	})
}

// Any handler can lose its CPU for a time slice, and care is dear while calls queue.
func TestCautionPassesSoonerWhileCallsQueue(t *testing.T) {
	simulate(t, 2, 1, func(s *sim) {
		l := s.lanes[0]
		l.call(s.compute(3 * time.Millisecond))
		var last <-chan struct{}
		for range 2 * maxCaution / crowdedCost {
			last = l.send(func() {})
		}
		<-last
		if synctest.Wait(); s.caution.Load() > 0 {
			t.Errorf("the caution is still %d", s.caution.Load())
		}
	})
}

func TestIdleCrewOnlySleeps(t *testing.T) {
	const lanes = 100
	simulate(t, 4, lanes, func(s *sim) {
		s.load(64, µs)
		time.Sleep(3 * watchdogTick)
		s.Crew.mu.Lock()
		defer s.Crew.mu.Unlock()
		if s.watchdog.ticking || s.lookers.Load() != 0 {
			t.Errorf("the watchdog ticks: %v, and there are %d lookers", s.watchdog.ticking, s.lookers.Load())
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if posts := (lanes + postSize - 1) / postSize; len(s.sleepers) < posts || len(s.sleepers) > posts*maxSleepers || s.watched > postSize {
			t.Errorf("%d sleepers on up to %d rings each", len(s.sleepers), s.watched)
		}
	})
}

// A lost wake-up is a deadlock, which synctest reports.
func TestNoWakeUpIsLost(t *testing.T) {
	simulate(t, 4, 20, func(s *sim) {
		random := rand.New(rand.NewPCG(1, 2))
		within := func(d time.Duration) time.Duration { return time.Duration(random.Int64N(int64(d))) }
		var sent []<-chan struct{}
		for i := range 3000 {
			l := s.lanes[random.IntN(len(s.lanes))]
			switch random.IntN(20) {
			case 0:
				if len(s.lanes) < 60 {
					s.addLane()
				}
			case 1:
				done := make(chan struct{})
				s.Push(job(func() { close(done) }))
				sent = append(sent, done)
			case 2:
				sent = append(sent, l.send(s.compute(within(2*time.Millisecond))))
			default:
				sent = append(sent, l.send(s.compute(within(10*µs))))
			}
			if time.Sleep(within(60 * µs)); i%3 == 0 {
				for ; len(sent) > 0; sent = sent[1:] {
					<-sent[0]
				}
			}
		}
	})
}

func TestSleeperOfAReplacedPostPassesItsWakeUpOn(t *testing.T) {
	simulate(t, 2, 1, func(s *sim) {
		first := s.lanes[0]
		first.call(func() {})
		time.Sleep(time.Millisecond)
		s.mu.Lock()
		s.deaf = 1 // one of the two is slow to leave the kernel
		s.mu.Unlock()
		s.addLane()
		time.Sleep(time.Millisecond)
		first.call(func() {})
	})
}

func TestWorkerThatExitsIsReplaced(t *testing.T) {
	simulate(t, 2, 1, func(s *sim) {
		l := s.lanes[0]
		for range 3 {
			l.call(runtime.Goexit)
		}
		l.stream()
		l.call(runtime.Goexit)
		if took := l.call(func() {}); took > grace {
			t.Errorf("the next call took %v", took)
		}
	})
}

func TestJobsRunWithNoSource(t *testing.T) {
	simulate(t, 2, 0, func(s *sim) {
		var order []int
		s.lookers.Add(1) // so that all are queued before any runs
		for i := range 100 {
			s.Push(quickJob(func() { order = append(order, i) }))
		}
		s.lookerLeft()
		s.Wait()
		for i := range 100 {
			if order[i] != i {
				t.Fatalf("jobs ran in the order %v", order)
			}
		}
	})
}

type quickJob func()

func (j quickJob) Run(*Worker) { j() }
