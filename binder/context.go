package binder

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

type callKey struct{}

// callInfo is what a handler's context says of its call.
type callInfo struct {
	caller *peer // nil after WithoutCaller
	// chain is a random number that all calls made on behalf of one first call share. Only those who
	// took part know it. It is 0 in a oneway call.
	chain uint64
}

func callOf(ctx context.Context) *callInfo {
	info, _ := ctx.Value(callKey{}).(*callInfo)
	return info
}

// callContext is the context of a two-way call. It is the one allocation of such a call: it is never
// reused, so that one kept past its call cannot show another caller. What only waiting needs is made
// on first use.
type callContext struct {
	callInfo
	// word holds the state in its low bits, and above them the deadline as time since epoch, or 0.
	// Sharing it halves the size, and so the collections in a busy server.
	word  atomic.Uint64
	watch atomic.Pointer[contextWatch]
}

var epoch = time.Now()

const stateMask = 3

// maxTimeout keeps a peer's deadline from overflowing.
const maxTimeout = 100 * 365 * 24 * time.Hour

func (c *callContext) setTimeout(d time.Duration) {
	c.word.Store(uint64(time.Since(epoch)+min(d, maxTimeout)+stateMask) &^ stateMask)
}

// The states of a callContext, and their errors.
const (
	callRunning = iota
	callCanceled
	callExpired
)

var callErrors = [...]error{callRunning: nil, callCanceled: context.Canceled, callExpired: context.DeadlineExceeded}

type contextWatch struct {
	done chan struct{}

	mu    sync.Mutex
	timer *time.Timer
	after map[*func()]struct{} // nil once done
}

func (c *callContext) Deadline() (time.Time, bool) {
	if since := c.word.Load() &^ stateMask; since != 0 {
		return epoch.Add(time.Duration(since)), true
	}
	return time.Time{}, false
}

func (c *callContext) Done() <-chan struct{} { return c.watched().done }

func (c *callContext) Err() error {
	word := c.word.Load()
	if word == 0 || word&stateMask == callRunning && time.Since(epoch) < time.Duration(word) {
		return nil
	}
	c.end(callExpired) // unless it has ended; and so that Done is closed before anyone sees an error
	return callErrors[c.word.Load()&stateMask]
}

func (c *callContext) Value(key any) any {
	if key == (callKey{}) {
		return &c.callInfo
	}
	return nil
}

// AfterFunc lets package context derive from c without a goroutine to watch it.
func (c *callContext) AfterFunc(f func()) (stop func() bool) {
	w := c.watched()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.after == nil {
		go f()
	} else {
		w.after[&f] = struct{}{}
	}
	return func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		_, waiting := w.after[&f]
		delete(w.after, &f)
		return waiting
	}
}

func (c *callContext) watched() *contextWatch {
	if w := c.watch.Load(); w != nil {
		return w
	}
	w := &contextWatch{done: make(chan struct{}), after: map[*func()]struct{}{}}
	if !c.watch.CompareAndSwap(nil, w) {
		return c.watch.Load()
	}
	w.mu.Lock()
	if deadline, ok := c.Deadline(); ok && w.after != nil {
		w.timer = time.AfterFunc(time.Until(deadline), func() { c.end(callExpired) })
	}
	w.mu.Unlock()
	if c.word.Load()&stateMask != callRunning {
		w.fire()
	}
	return w
}

func (c *callContext) end(state uint64) {
	if word := c.word.Load(); word&stateMask == callRunning {
		c.word.CompareAndSwap(word, word|state)
	}
	if w := c.watch.Load(); w != nil {
		w.fire()
	}
}

func (w *contextWatch) fire() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.after == nil {
		return
	}
	close(w.done)
	if w.timer != nil {
		w.timer.Stop()
	}
	for f := range w.after {
		go (*f)()
	}
	w.after = nil
}
