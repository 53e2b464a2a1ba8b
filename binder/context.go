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
	deadline time.Time
	state    atomic.Int32
	watch    atomic.Pointer[contextWatch]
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

func (c *callContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

func (c *callContext) Done() <-chan struct{} { return c.watched().done }

func (c *callContext) Err() error {
	state := c.state.Load()
	if state == callRunning {
		if c.deadline.IsZero() || time.Until(c.deadline) > 0 {
			return nil
		}
		state = callExpired
	}
	c.end(state) // so that Done is closed before anyone sees an error
	return callErrors[c.state.Load()]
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
	if !c.deadline.IsZero() && w.after != nil {
		w.timer = time.AfterFunc(time.Until(c.deadline), func() { c.end(callExpired) })
	}
	w.mu.Unlock()
	if c.state.Load() != callRunning {
		w.fire()
	}
	return w
}

func (c *callContext) end(state int32) {
	c.state.CompareAndSwap(callRunning, state)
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
