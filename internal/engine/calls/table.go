// Package calls holds the calls that await an answer on one ring, and decides who polls and who is woken.
//
// Callers read the ring themselves, because handing a reply over from another goroutine would take
// longer than the call. One at a time leads: it polls, and wakes the followers whose answers come.
// Nobody leads while woken followers have yet to run, so that they get the CPU and calls go in batches.
package calls

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/wait"
	"github.com/gobinder/gobinder/ringbuf"
)

// An Answer is how a call or a command ended. It is small enough to pass in registers.
type Answer struct {
	Reply *parcelmem.Arrival // nil if it is empty
	Err   error
	Count uint64
}

// Discard frees the reply. It never waits.
func (a Answer) Discard() {
	if a.Reply != nil {
		a.Reply.Free()
	}
}

// A Port is the other end of a table: the broker, or a lane's server.
type Port interface {
	// Read returns the answer that a record holds, and the call's ID, or 0 if it holds none. It takes over
	// reply, which is empty. The table's lock is held.
	Read(record []byte, reply *parcelmem.Arrival) (id uint64, a Answer, err error)
	// Corrupt gives up on the other end, and returns the error for the calls. The lock is held.
	Corrupt(cause error) error
	// Cancel asks a call's handler to stop.
	Cancel(id uint64, deadlinePassed bool)
	// Left says that a caller has left, if the table is watched or this is the last. With last, the table is closed and uses the ring no more.
	Left(last bool)
}

// A Table is the calls on one ring. Its methods may run at the same time.
type Table struct {
	port    Port
	board   *Board
	limit   int
	watched *atomic.Bool

	mu        sync.Mutex
	calls     []*Call // by the low half of the ID
	unused    []*Call
	live      int
	begun     uint64
	behind    [2]int // how many calls were newer than each of the last two that were answered
	abandoned int
	leader    *Call
	followers []*Call
	woken     int
	asleep    bool // the leader is
	closed    bool
	emptied   bool
	nextReply *parcelmem.Arrival // made while nobody waits
	err       error              // fails every call that the ring does not answer

	// These are the leader's.
	ring      *ringbuf.Consumer
	poller    wait.Poller
	ctx       context.Context
	ready     func() bool
	watch     cancelWatch
	replySize int // of the last one

	alert  atomic.Bool // tells the leader of something that is not in the ring
	waiter ringbuf.Waiter
}

// A Call awaits its answer.
type Call struct {
	// The caller may set these before Await. Bulk is the bytes that the other end is likely to copy; the
	// rest are for a Board.
	Bulk       int
	Handle     uint64
	Code, Size uint32

	// The table's lock guards the rest.
	id                    uint64 // its high half counts the uses of the entry
	chain, number         uint64
	live, abandoned, done bool
	answer                Answer
	wake                  chan struct{}
	follower              int // 1 + its place among the followers, or 0
	listing               listing
}

// ID returns the number that the answer must have.
func (c *Call) ID() uint64 { return c.id }

// Config describes a table.
type Config struct {
	Port  Port
	Ring  *ringbuf.Consumer
	Spin  time.Duration
	Limit int    // on calls in flight
	Board *Board // or nil
	// Watched says that someone waits for Busy to turn false.
	Watched *atomic.Bool
}

// Init prepares t.
func (t *Table) Init(c Config) {
	t.port, t.ring, t.limit, t.board, t.poller = c.Port, c.Ring, c.Limit, c.Board, wait.NewPoller(c.Spin)
	t.watched = c.Watched
	t.ready = func() bool { return t.ring.Ready() || t.alert.Load() || t.ctx.Err() != nil }
}

// Begin enters a call of a chain, to be followed by Await or Withdraw. It returns nil if t is closed or full.
func (t *Table) Begin(chain uint64) *Call {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed || t.live >= t.limit {
		return nil
	}
	if len(t.unused) == 0 {
		c := &Call{id: uint64(len(t.calls)), wake: make(chan struct{}, 1)}
		t.calls, t.unused = append(t.calls, c), append(t.unused, c)
	}
	c := t.unused[len(t.unused)-1]
	t.unused = t.unused[:len(t.unused)-1]
	if c.id += 1 << 32; c.id == 0 {
		c.id = 1 << 32
	}
	c.chain, c.live, c.Bulk = chain, true, 0
	t.live++
	t.begun++
	c.number = t.begun
	return c
}

// Withdraw ends a call that could not be sent.
func (t *Table) Withdraw(c *Call) {
	t.mu.Lock()
	c.answer.Discard() // only a faulty peer has answered
	t.remove(c)
	last := t.passOn()
	t.mu.Unlock()
	t.port.Left(last)
}

// Await returns c's answer. If ctx ends first it reports false, and Abandon must follow.
func (t *Table) Await(ctx context.Context, c *Call) (a Answer, answered bool) {
	t.mu.Lock()
	for !c.done {
		if t.leader == nil && t.woken == 0 {
			t.lead(ctx, c)
		} else {
			t.follow(ctx, c)
		}
		if !c.done && ctx.Err() != nil {
			break
		}
	}
	if answered = c.done; answered {
		a = c.answer
		t.remove(c)
	}
	last := (t.closed || len(t.followers) > 0) && t.passOn()
	t.mu.Unlock()
	if last || t.watched.Load() {
		t.port.Left(last)
	}
	return a, answered
}

// Answered reports whether Await would return at once.
func (t *Table) Answered(c *Call) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.done
}

// Abandon asks c's handler to stop. A goroutine takes the answer that is still to come, shows it to
// settle if that is not nil, and frees it.
func (t *Table) Abandon(c *Call, why error, settle func(Answer)) {
	t.port.Cancel(c.id, errors.Is(why, context.DeadlineExceeded))
	t.mu.Lock()
	c.chain, c.abandoned = 0, true
	t.abandoned++
	t.mu.Unlock()
	t.port.Left(false)
	go func() {
		a, _ := t.Await(context.Background(), c)
		if settle != nil {
			settle(a)
		}
		a.Discard()
	}()
}

func (t *Table) remove(c *Call) {
	if c.listing.entry != nil {
		c.listing.end()
	}
	if c.abandoned {
		t.abandoned--
	}
	c.answer, c.live, c.done, c.abandoned = Answer{}, false, false, false
	t.unused = append(t.unused, c)
	t.live--
}

// passOn makes sure that someone will lead those who remain, and reports whether the table has just
// been emptied for good.
func (t *Table) passOn() bool {
	if t.leader == nil && t.woken == 0 && len(t.followers) > 0 {
		t.wake(t.followers[0])
	}
	if !t.closed || t.live > 0 || t.emptied {
		return false
	}
	t.emptied = true
	t.watch.forget()
	return true
}

// Deliver completes a call whose answer has come by another way than the ring.
func (t *Table) Deliver(id uint64, a Answer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.check(t.deliver(id, a))
}

func (t *Table) deliver(id uint64, a Answer) error {
	if i := int(uint32(id)); i < len(t.calls) {
		if c := t.calls[i]; c.id == id && c.live && !c.done {
			t.behind[0], t.behind[1] = min(int(t.begun-c.number), t.live-1), t.behind[0]
			t.complete(c, a)
			return nil
		}
	}
	a.Discard()
	return fmt.Errorf("an answer to call %#x, which awaits none", id)
}

func (t *Table) complete(c *Call, a Answer) {
	c.answer, c.done = a, true
	if c.follower != 0 {
		t.wake(c)
	} else if c == t.leader {
		t.alertLeader()
	}
}

// check gives up on the other end if err is not nil.
func (t *Table) check(err error) {
	if err != nil && t.err == nil {
		t.err = t.port.Corrupt(err)
		t.alertLeader()
	}
}

// Corrupt is for a fault that was found outside the ring.
func (t *Table) Corrupt(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.check(err)
}

// Close takes no more calls. Unless err is nil, it ends with err those whose answers are not in the ring.
func (t *Table) Close(err error) {
	t.mu.Lock()
	if t.closed = true; t.err == nil && err != nil {
		t.err = err
		t.alertLeader()
	}
	last := t.passOn()
	t.mu.Unlock()
	t.port.Left(last)
}

// Busy reports whether any caller is waiting.
func (t *Table) Busy() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.live > t.abandoned
}

// Awaiting returns how many callers are waiting for calls of chain.
func (t *Table) Awaiting(chain uint64) (n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.calls {
		if c.live && c.chain == chain {
			n++
		}
	}
	return n
}
