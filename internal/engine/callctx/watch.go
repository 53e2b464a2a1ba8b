package callctx

import (
	"context"
	"sync"
	"time"
)

// A watch is who waits for a two-way call's context to end.
type watch struct {
	done chan struct{}

	mu    sync.Mutex
	timer *time.Timer
	after map[*func()]struct{} // nil once done
}

// AfterFunc lets package context derive from c without a goroutine to watch it.
func (c *Context) AfterFunc(f func()) (stop func() bool) {
	if c.IsOneway() {
		return context.AfterFunc(c.caller.Lifetime, f)
	}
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

func (c *Context) watched() *watch {
	if w := c.watch.Load(); w != nil {
		return w
	}
	w := &watch{done: make(chan struct{}), after: map[*func()]struct{}{}}
	if !c.watch.CompareAndSwap(nil, w) {
		return c.watch.Load()
	}
	w.mu.Lock()
	if deadline, ok := c.Deadline(); ok && w.after != nil {
		w.timer = time.AfterFunc(time.Until(deadline), func() { c.end(expired) })
	}
	w.mu.Unlock()
	if c.word.Load()&ended != 0 {
		w.fire()
	}
	return w
}

func (w *watch) fire() {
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
