package binder

import (
	"context"
	"runtime"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

// sleep is the leader's, once polling has not paid.
func (t *callTable) sleep(ctx context.Context) {
	if t.lane != 0 {
		t.listAll()
	}
	t.watch.follow(ctx, t)
	letOthersRun()
	for {
		ticket := t.waiter.Ticket()
		if t.ring.Arm(); t.ready() {
			break
		}
		t.waiter.Sleep(ticket, t.ring)
	}
	t.ring.Disarm()
	if _, ok := ctx.Deadline(); ok {
		t.watch.forget() // most likely made for this call alone, and about to be canceled
	}
}

// letOthersRun comes before a sleep in the kernel. The runtime takes a while to notice that one, and
// with a single P no other goroutine could run meanwhile.
func letOthersRun() {
	if runtime.GOMAXPROCS(0) == 1 {
		runtime.Gosched()
	}
}

// A cancelWatch wakes a sleeping leader when its context ends. It stays in place for the next call,
// so that calls under one long-lived context allocate nothing.
type cancelWatch struct {
	done <-chan struct{}
	stop func() bool
}

func (w *cancelWatch) follow(ctx context.Context, t *callTable) {
	if done := ctx.Done(); done != nil && done != w.done {
		w.forget()
		w.done, w.stop = done, context.AfterFunc(ctx, t.waiter.Wake)
	}
}

func (w *cancelWatch) forget() {
	if w.stop != nil {
		w.stop()
		*w = cancelWatch{}
	}
}

// A sleeper is what the status page says of a call on a lane, which the broker's reports would
// otherwise not know of. Only calls that take long enough to sleep pay for that.
type sleeper struct {
	handle     uint64
	code, size uint32
	entry      *wire.Sleeper
}

func (t *callTable) listAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.asleep = true
	t.list(t.leader)
	for _, c := range t.followers[:min(len(t.followers), wire.MaxSleepers)] {
		t.list(c)
	}
}

func (t *callTable) list(c *pending) {
	s := t.session
	if c.entry != nil || !s.memory.tryHold() {
		return
	}
	for i := range s.status.Sleepers {
		if e := &s.status.Sleepers[i]; e.Lane.Load() == 0 && e.Lane.CompareAndSwap(0, t.lane) {
			e.Handle, e.Code, e.Size, e.Since = c.handle, c.code, c.size, time.Now().UnixNano()
			c.entry = e
			return
		}
	}
	s.memory.release()
}

func (t *callTable) unlist(c *pending) {
	if c.entry != nil {
		c.entry.Lane.Store(0)
		c.entry = nil
		t.session.memory.release()
	}
}
