// Package sched decides which incoming calls may run: it keeps the limit on workers, the order of
// oneway calls, and call chains free of deadlock. It has no goroutine, and belongs to a process or an
// object, so its rules outlast any connection.
package sched

import (
	"sync"
	"sync/atomic"
)

// A Runner is the call behind a [Ticket].
type Runner interface {
	// Start has the call run on some goroutine, once its wait is over. It must not wait itself.
	Start()
	// Awaiting returns how many of this process's outgoing calls belong to chain.
	Awaiting(chain uint64) int
}

// A Ticket is one call, from Admit to Finish. Set the exported fields before Admit.
type Ticket struct {
	Runner Runner
	Line   *Line  // its object's, if it is oneway
	Chain  uint64 // if it was made by a handler; else 0
	Free   bool   // it runs no code of the user's, so it needs no worker's place

	scheduler *Scheduler
	next      *Ticket // in a queue
	borrowed  bool    // runs in the place of an outgoing call
}

// A Scheduler holds the places of one process's workers. While there are enough, a call costs it two
// atomic additions and no lock.
type Scheduler struct {
	limit  int64
	load   atomic.Int64 // admitted calls, above those that have a place
	queued atomic.Int32 // in waiting
	idle   atomic.Pointer[func()]

	mu       sync.Mutex
	waiting  queue
	borrowed map[uint64]int // places, by chain
}

const (
	placed   = 1
	admitted = 1 << 32
)

// New returns a scheduler with limit places.
func New(limit int) *Scheduler {
	return &Scheduler{limit: int64(min(limit, admitted/2)), borrowed: map[uint64]int{}}
}

// Load returns how many calls have a place, and how many others have yet to finish.
func (s *Scheduler) Load() (running, others int) {
	load := s.load.Load()
	running = int(min(load%admitted, s.limit))
	return running, int(load/admitted) - running
}

// Busy reports whether any call has yet to finish.
func (s *Scheduler) Busy() bool { return s.load.Load() != 0 }

// OnIdle has f called from now on whenever Busy turns false.
func (s *Scheduler) OnIdle(f func()) { s.idle.Store(&f) }

// Admit reports whether the caller may run t now. If not, its Runner is started when it may.
func (s *Scheduler) Admit(t *Ticket) bool {
	t.scheduler = s
	if t.Line == nil {
		return s.place(t, admitted)
	}
	s.load.Add(admitted)
	return t.Line.enter(t) && s.place(t, 0)
}

// place finds t a place, or queues it for one. It also adds more to the load.
func (s *Scheduler) place(t *Ticket, more int64) bool {
	if t.Free {
		s.load.Add(more)
		return true
	}
	if s.load.Add(more+placed)%admitted <= s.limit && s.queued.Load() == 0 {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.load.Add(-placed)
	now := s.borrow(t)
	if !now {
		s.waiting.push(t)
		s.queued.Add(1)
	}
	s.fill() // a place may have come free while the load was one too high
	return now
}

// borrow puts t in the place of an outgoing call that caused it. That call only waits meanwhile, so the
// limit on work holds, and recursion cannot deadlock.
func (s *Scheduler) borrow(t *Ticket) bool {
	if t.borrowed = t.Chain != 0 && s.borrowed[t.Chain] < t.Runner.Awaiting(t.Chain); t.borrowed {
		s.borrowed[t.Chain]++
	}
	return t.borrowed
}

// fill gives the free places to those who wait.
func (s *Scheduler) fill() {
	for s.waiting.head != nil {
		load := s.load.Load()
		if load%admitted >= s.limit {
			return
		}
		if s.load.CompareAndSwap(load, load+placed) {
			s.queued.Add(-1)
			s.waiting.pop().Runner.Start()
		}
	}
}

// Finish ends a call that has run, and passes its place and its turn on.
func (t *Ticket) Finish() {
	s, less := t.scheduler, int64(admitted)
	if t.borrowed {
		s.repay(t.Chain)
	} else if !t.Free {
		less += placed
	}
	load := s.load.Add(-less)
	if s.queued.Load() > 0 {
		s.mu.Lock()
		s.fill()
		s.mu.Unlock()
	}
	if t.Line != nil {
		// The next may be another scheduler's, if the object is served on two connections.
		if next := t.Line.leave(); next != nil && next.scheduler.place(next, 0) {
			next.Runner.Start()
		}
	}
	if idle := s.idle.Load(); idle != nil && load == 0 {
		(*idle)()
	}
}

// repay returns a borrowed place, and offers it to the next call of the same chain.
func (s *Scheduler) repay(chain uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.borrowed[chain]--; s.borrowed[chain] == 0 {
		delete(s.borrowed, chain)
	}
	if next := s.waiting.remove(func(t *Ticket) bool { return t.Chain == chain && s.borrow(t) }); next != nil {
		s.queued.Add(-1)
		next.Runner.Start()
	}
}
