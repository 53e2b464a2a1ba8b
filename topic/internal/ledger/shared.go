// Package ledger holds the rules of a topic: which frames each subscriber is owed, and when a buffer
// may be written again. It has no goroutine, lock, clock or system call.
//
// Frames are numbered from 1. Every subscriber's queue is a run of the newest frames, so one list serves
// them all, and a subscriber that stands still costs the publisher nothing. The publisher writes that
// list on a [Board], and each subscriber answers with its own [Claims]. So no word has two writers.
//
// A subscriber claims a frame and then looks whether it is still on offer. The publisher withdraws the
// offer and then looks at the claims. Both are sequentially consistent, so one sees the other, and a
// claimed frame is never written. Words are written with Swap, because under the race detector a Store
// outside Go's heap is only a release.
package ledger

import "sync/atomic"

// The most that any publisher may allow. They fix the layouts.
const (
	MaxQueue    = 256
	MaxHeld     = 64
	MaxBorrowed = 64

	// Offers are withdrawn at each Borrow, and only borrowed buffers can be published between two.
	maxOffers = MaxQueue + MaxBorrowed
	line      = 128 // keeps words that change often from those that do not
)

// SharedSize is the memory that a Board or a Claims takes.
const SharedSize = 4096

// A Board is what the publisher writes, and all subscribers read.
type Board struct {
	newest    atomic.Uint64
	withdrawn atomic.Uint64 // the last frame that is no longer on offer
	_         [line - 16]byte
	ended     atomic.Uint64
	roomAsks  atomic.Uint64 // counts the requests to be rung when a queue shortens
	idleAsks  atomic.Uint64 // and when a frame is released
	_         [line - 24]byte
	buffers   [maxOffers]atomic.Uint64 // the id of each frame's buffer
}

// Claims is what one subscriber writes, and the publisher reads. Any content is harmless.
type Claims struct {
	frameAsks atomic.Uint64 // counts the requests to be rung at the next frame
	_         [line - 8]byte
	taken     atomic.Uint64          // the last frame that has left the queue
	held      [MaxHeld]atomic.Uint64 // frames in use, or 0
}

// A Delivery is a subscriber's choice of queue.
type Delivery struct {
	Depth    int
	Lossless bool // when the queue is full the publisher waits; otherwise the oldest frame is dropped
}

// Limits are a publisher's.
type Limits struct{ Subscribers, Queue, History, Held, Borrowed int }

// Buffers returns the most that can be in use. History is within Queue.
func (l Limits) Buffers() int { return l.Queue + l.Subscribers*l.Held + l.Borrowed }

// before returns the frame that comes n before seq, or 0.
func before(seq uint64, n int) uint64 { return seq - min(seq, uint64(n)) }

// asked reports whether a counter of requests has moved since it was last answered.
func asked(counter *atomic.Uint64, answered *uint64) bool {
	was := *answered
	*answered = counter.Load()
	return *answered != was
}
