package binder

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

// A callTable holds the calls that await an answer from the broker, or on one lane.
//
// Callers read their ring themselves, because handing a reply over from another goroutine would take
// longer than the call. One at a time leads: it polls, and wakes the followers whose answers come.
// Nobody leads while woken followers have yet to run, so that they get the CPU and calls go in batches.
type callTable struct {
	session *session
	lane    uint64                                               // 0 for the broker
	read    func(record []byte) (id uint64, a answer, err error) // also releases the record
	emptied func()                                               // runs once, when the table is closed and its last caller has left

	mu        sync.Mutex
	calls     []*pending // by the low half of the ID
	unused    []*pending
	live      int
	abandoned int
	leader    *pending
	followers []*pending
	woken     int
	asleep    bool // the leader is
	closed    bool
	err       error // fails every call that the ring does not answer

	// These are the leader's.
	ring    *ringbuf.Consumer
	spinner ringbuf.Spinner
	ctx     context.Context
	ready   func() bool
	watch   cancelWatch

	alert  atomic.Bool // tells the leader of something that is not in the ring
	waiter ringbuf.Waiter
}

// A pending is a call that awaits its answer. The table's lock guards it.
type pending struct {
	id        uint64
	chain     uint64      // 0 once it can lend its place no more
	lent      bool        // a call back into this process runs in its place
	block     alloc.Block // of the arena, which the broker may read until it answers
	oneway    *proxy      // whose brokered oneway call this is
	abandoned bool
	live      bool
	done      bool
	answer    answer

	wake     chan struct{}
	follower int // 1 + its place among the followers, or 0
	sleeper
}

func (t *callTable) init(s *session, ring *ringbuf.Consumer, read func([]byte) (uint64, answer, error), emptied func()) {
	t.session, t.ring, t.read, t.emptied = s, ring, read, emptied
	t.spinner = ringbuf.NewSpinner(s.process.spin)
	t.ready = func() bool { return t.ring.Ready() || t.alert.Load() || t.ctx.Err() != nil }
}

// nextID returns the ID that add will give. Its high half counts the uses of an entry.
func (t *callTable) nextID() uint64 {
	if len(t.unused) == 0 {
		c := &pending{id: uint64(len(t.calls)), wake: make(chan struct{}, 1)}
		t.calls, t.unused = append(t.calls, c), append(t.unused, c)
	}
	return t.unused[len(t.unused)-1].id + 1<<32
}

// add enters a call. The lock must be held, and stay held into await.
func (t *callTable) add(chain uint64) *pending {
	id := t.nextID()
	c := t.unused[len(t.unused)-1]
	c.id, t.unused = id, t.unused[:len(t.unused)-1]
	c.chain, c.live, c.lent = chain, true, false
	t.live++
	if t.emptied == nil { // the ring is gone
		c.done, c.answer.err = true, t.err
	}
	return c
}

func (t *callTable) find(id uint64) *pending {
	if i := int(uint32(id)); i < len(t.calls) && t.calls[i].id == id && t.calls[i].live {
		return t.calls[i]
	}
	return nil
}

// await waits for c's answer, and unlocks the table.
func (t *callTable) await(ctx context.Context, c *pending) answer {
	for !c.done {
		if t.leader == nil && t.woken == 0 {
			t.lead(ctx, c)
		} else {
			t.follow(ctx, c)
		}
		if !c.done && ctx.Err() != nil {
			t.abandon(c, ctx.Err())
			return answer{err: ctx.Err()}
		}
	}
	a, block := c.answer, c.block
	t.unlist(c)
	if c.abandoned {
		t.abandoned--
	}
	c.answer, c.block, c.live, c.done, c.abandoned = answer{}, alloc.Block{}, false, false, false
	t.unused = append(t.unused, c)
	t.live--
	t.leave()
	t.session.arena.free(block)
	return a
}

// abandon asks the handler to stop, and leaves a goroutine to free the answer that is still to come.
func (t *callTable) abandon(c *pending, why error) {
	m := wire.Message{Op: wire.OpCancel, ID: c.id, Lane: t.lane}
	if errors.Is(why, context.DeadlineExceeded) {
		m.Code = 1
	}
	t.session.post(&m, nil)
	if c.oneway != nil {
		c.oneway.unsettled.Add(1)
	}
	c.chain, c.abandoned = 0, true
	t.abandoned++
	t.leave()
	go func() {
		t.mu.Lock()
		t.await(context.Background(), c).discard()
	}()
}

// leave makes sure that someone will lead those who remain, and unlocks the table.
func (t *callTable) leave() {
	if t.leader == nil && t.woken == 0 && len(t.followers) > 0 {
		t.wake(t.followers[0])
	}
	var emptied func()
	if t.closed && t.live == 0 {
		emptied, t.emptied = t.emptied, nil
		t.watch.forget()
	}
	t.mu.Unlock()
	if emptied != nil {
		emptied()
	}
	t.session.madeProgress()
}

func (t *callTable) lead(ctx context.Context, c *pending) {
	if t.err == nil {
		t.leader, t.ctx = c, ctx
		t.spinner.Expect(int(c.size))
		t.mu.Unlock()
		if !t.spinner.Spin(t.ready) {
			t.sleep(ctx)
		}
		t.mu.Lock()
		t.leader, t.ctx, t.asleep = nil, nil, false
		if t.alert.Load() {
			t.alert.Store(false)
		}
	}
	if err := t.readRing(); err != nil && t.err == nil {
		t.corrupted(err)
	}
	if t.err != nil {
		for _, c := range t.calls {
			if c.live && !c.done {
				t.complete(c, answer{err: t.err})
			}
		}
	}
}

// readRing ends, since each record must answer a call that has no answer yet.
func (t *callTable) readRing() error {
	for t.ring.Ready() {
		record, err := t.ring.TryNext()
		if errors.Is(err, ringbuf.ErrEmpty) {
			return errRecord // the index went back
		} else if err != nil {
			return err
		}
		id, a, err := t.read(record)
		if err != nil {
			return err
		}
		if err := t.deliverLocked(id, a); err != nil {
			return err
		}
	}
	return nil
}

func (t *callTable) follow(ctx context.Context, c *pending) {
	t.followers = append(t.followers, c)
	c.follower = len(t.followers)
	if t.asleep {
		t.list(c)
	}
	t.mu.Unlock()
	if done := ctx.Done(); done == nil {
		<-c.wake
	} else {
		select {
		case <-c.wake:
		case <-done:
		}
	}
	t.mu.Lock()
	if c.follower != 0 {
		t.unfollow(c)
		return
	}
	t.woken--
	if len(c.wake) > 0 {
		<-c.wake
	}
}

func (t *callTable) unfollow(c *pending) {
	last := t.followers[len(t.followers)-1]
	t.followers[c.follower-1], last.follower = last, c.follower
	t.followers, c.follower = t.followers[:len(t.followers)-1], 0
}

func (t *callTable) wake(c *pending) {
	t.unfollow(c)
	t.woken++
	c.wake <- struct{}{}
}

func (t *callTable) complete(c *pending, a answer) {
	c.answer, c.done = a, true
	if p := c.oneway; p != nil {
		p.after.Store(max(p.after.Load(), a.count))
		if c.oneway = nil; c.abandoned {
			p.unsettled.Add(-1)
		}
	}
	if c.follower != 0 {
		t.wake(c)
	} else if c == t.leader {
		t.alertLeader()
	}
}

func (t *callTable) alertLeader() {
	t.alert.Store(true)
	t.waiter.Wake()
}

func (t *callTable) deliverLocked(id uint64, a answer) error {
	c := t.find(id)
	if c == nil || c.done {
		a.discard()
		return fmt.Errorf("an answer to call %#x, which awaits none", id)
	}
	t.complete(c, a)
	return nil
}

// deliver completes a call whose answer came by way of the dispatcher.
func (t *callTable) deliver(id uint64, a answer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.deliverLocked(id, a); err != nil && t.err == nil {
		t.corrupted(err)
		t.alertLeader()
	}
}

// corrupted gives up on the other end.
func (t *callTable) corrupted(err error) {
	if t.lane == 0 {
		t.session.check(err)
		t.err = t.session.failure()
		return
	}
	t.err = fmt.Errorf("%w: %w", ErrProtocol, err)
	t.session.post(&wire.Message{Op: wire.OpLaneFault, Lane: t.lane, Code: uint32(wire.LaneCorrupt)}, nil)
}

// fail closes the table and ends every call with err, but for those whose answers are in the ring.
func (t *callTable) fail(err error) {
	t.mu.Lock()
	t.closed, t.err = true, firstError(t.err, err)
	t.alertLeader()
	t.leave()
}

// busy reports whether any caller is waiting.
func (t *callTable) busy() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.live > t.abandoned
}
