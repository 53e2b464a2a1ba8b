//go:build linux

package harness

import (
	"encoding/binary"
	"time"
)

// Work is what a server does with a two-way request, which must then have room for a header. The
// zero value is the plain echo.
type Work struct {
	// Acknowledge makes the payload travel one way: the server checks it and returns its header.
	Acknowledge bool

	Compute time.Duration // in every call
	Sleep   time.Duration // in one call of OneIn
	OneIn   uint64
}

// Sleeps says whether a request is one that sleeps. Its number is hashed, so that callers do not
// fall in step and there is no period for a transport to learn.
func (w Work) Sleeps(request []byte) bool {
	if w.OneIn == 0 {
		return false
	}
	const odd = 0x9e3779b97f4a7c15
	x := binary.LittleEndian.Uint64(request)
	for range 3 {
		x = (x ^ x>>32) * odd
	}
	return x>>32%w.OneIn == 0
}

// ReplySize is the length of what Env.Answer returns.
func (c Case) ReplySize() int {
	if c.Work.Acknowledge {
		return headerSize
	}
	return c.Size
}

// Answer does the case's work on a request, and returns the part of it that is the reply.
func (e *Env) Answer(request []byte) []byte {
	if e.Work.Compute > 0 {
		compute(e.Work.Compute)
	}
	if e.Work.Sleeps(request) {
		time.Sleep(e.Work.Sleep)
	}
	if e.Crowd > 0 && binary.LittleEndian.Uint64(request)>>connShift >= uint64(e.Clients*e.Callers) {
		time.Sleep(e.Duration)
	}
	if e.Work.Acknowledge {
		e.Check(checkBody(request, e.pattern, e.Size))
		return request[:headerSize]
	}
	return request
}

// compute keeps a CPU busy for d. Time spent off the CPU does not count, or handlers that share a
// core would seem to have one each.
func compute(d time.Duration) {
	clock := systemClock()
	longestTurn := 100*time.Nanosecond + 4*clock.cost
	for last := clock.now(); d > 0; {
		now := clock.now()
		d -= min(now-last, longestTurn)
		last = now
	}
}
