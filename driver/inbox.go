package driver

import (
	"slices"
	"time"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/wire"
)

// What a call takes of its share besides its bytes. These bound how many calls, descriptors and
// objects one sender can pile on a receiver that has stopped.
const (
	callCost   = 1024
	fileCost   = 16 << 10
	objectCost = 64
)

// floodLogEvery spaces the warnings about one sender.
const floodLogEvery = time.Minute

// An inbox is a process's receive buffer and the queue for it.
//
// One sender's oneway calls may take a quarter of the buffer, and its two-way calls another. All
// oneway calls may take half, and all calls three quarters; the rest is for replies. A sender with
// nothing in the buffer is always let in, so others' backlog never shuts it out.
type inbox struct {
	buffer  []byte
	space   alloc.Allocator
	pages   pages
	held    map[uint64]*transaction // delivered and not released
	shares  map[shareKey]*share
	blocked []*share // with calls that wait, in turn

	used, usedOneway int
	promised         map[*process]int       // each sender's credit, which counts against its share
	flooders         map[*process]time.Time // when each was last named
}

type shareKey struct {
	from   *process
	oneway bool
}

// A share is one sender's part of an inbox, for one kind of call.
type share struct {
	shareKey
	calls   int // delivered or waiting
	used    int
	waiting []*transaction
	blocked bool
}

func newInbox(buffer []byte) inbox {
	return inbox{
		buffer: buffer, space: alloc.New(len(buffer)), pages: pages{memory: buffer},
		held: map[uint64]*transaction{}, shares: map[shareKey]*share{}, promised: map[*process]int{},
	}
}

// admit reports whether t may be delivered now. If not, it has been queued or failed.
func (r *router) admit(t *transaction) bool {
	in := &t.to.inbox
	s := in.join(t)
	if len(s.waiting) == 0 && in.fits(t) {
		in.take(t)
		return true
	}
	// A handler that waits for room may be what the calls in the buffer are waiting for. Anyone can
	// claim to be one, so such a call takes nothing from the other senders' shares.
	if t.is(wire.Nested) && !s.oneway {
		t.overdrawn = true
		return true
	}
	if s.oneway {
		r.nameFlooder(t.from, t.to, s)
	}
	if t.is(wire.NoWait) {
		r.fail(t, &failure{wire.BufferFull, int64(s.used + in.cost(t)), int64(len(in.buffer) / 4)})
		return false
	}
	s.waiting = append(s.waiting, t)
	if !s.blocked {
		s.blocked = true
		in.blocked = append(in.blocked, s)
	}
	return false
}

// join counts t in its sender's share.
func (in *inbox) join(t *transaction) *share {
	key := shareKey{t.from, t.is(wire.Oneway)}
	if t.share = in.shares[key]; t.share == nil {
		t.share = &share{shareKey: key}
		in.shares[key] = t.share
	}
	t.share.calls++
	return t.share
}

func (in *inbox) cost(t *transaction) int {
	size := min(int(t.command.Size), len(in.buffer)/8) + len(t.metadata)
	return min(max(size, callCost)+int(t.command.Files)*fileCost+t.objectCount*objectCost, len(in.buffer)/4)
}

func (in *inbox) fits(t *transaction) bool {
	s, cost, quarter := t.share, in.cost(t), len(in.buffer)/4
	return s.used == 0 ||
		s.used+cost <= quarter && in.used+cost <= 3*quarter && (!s.oneway || in.usedOneway+cost <= 2*quarter)
}

// halfFree reports whether half the buffer would still be free with n more bytes in it.
func (in *inbox) halfFree(n int) bool { return in.space.Used()+n <= len(in.buffer)/2 }

func (in *inbox) take(t *transaction) {
	t.cost = in.cost(t)
	in.count(t.share, t.cost)
}

func (in *inbox) count(s *share, cost int) {
	s.used += cost
	in.used += cost
	if s.oneway {
		in.usedOneway += cost
	}
}

// remove gives back whatever t took of the inbox.
func (in *inbox) remove(t *transaction) {
	delete(in.held, t.id)
	in.space.Free(t.block)
	if s := t.share; s != nil {
		in.count(s, -t.cost)
		if s.calls--; s.calls == 0 {
			delete(in.shares, s.shareKey)
		}
	}
}

func (s *share) withdraw(t *transaction) {
	s.waiting = slices.DeleteFunc(s.waiting, func(other *transaction) bool { return other == t })
}

// unblock delivers the waiting calls that now fit p's buffer, one from each sender in turn.
func (r *router) unblock(p *process) {
	in := &p.inbox
	for passed := 0; passed < len(in.blocked); {
		s := in.blocked[0]
		in.blocked = in.blocked[1:]
		if len(s.waiting) == 0 {
			s.blocked = false
			continue
		}
		in.blocked = append(in.blocked, s)
		if t := s.waiting[0]; in.fits(t) {
			s.waiting, passed = s.waiting[1:], 0
			in.take(t)
			r.deliverCall(t)
		} else {
			passed++
		}
	}
}

// emptyInbox fails every call that a dead process had, or that waited for it.
func (r *router) emptyInbox(p *process) {
	for _, s := range p.inbox.blocked {
		for _, t := range s.waiting {
			r.fail(t, failed(wire.Dead))
		}
	}
	for _, t := range p.inbox.held {
		if t.target != nil {
			r.fail(t, failed(wire.Dead))
		} else {
			r.finish(t)
		}
	}
	p.inbox.blocked, p.inbox.flooders = nil, nil
}

func (r *router) nameFlooder(from, to *process, s *share) {
	in := &to.inbox
	if s.used < len(in.buffer)/8 || r.now.Sub(in.flooders[from]) < floodLogEvery {
		return // others filled the buffer, or it was named lately
	}
	named := map[*process]time.Time{from: r.now}
	for p, when := range in.flooders {
		if !p.dead && p != from {
			named[p] = when
		}
	}
	in.flooders = named
	r.stats.Floods++
	r.log.Warn("oneway calls flood a receiver, so their sender must wait",
		from.attr("sender"), to.attr("receiver"), "queued_calls", s.calls)
}
