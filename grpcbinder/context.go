package grpcbinder

import (
	"context"
	"sync/atomic"
)

// A callContext is its parent, except that it also ends with its owner, a server or a connection, and on
// release. It does the work of context.WithCancel only once someone waits for it, since that would take
// a good part of a quick call's time.
type callContext struct {
	context.Context
	owner context.Context

	released atomic.Bool
	watched  atomic.Pointer[watchedContext]
}

type watchedContext struct {
	context.Context
	cancel context.CancelFunc
	detach func() bool
}

func (w *watchedContext) release() {
	w.detach()
	w.cancel()
}

func (c *callContext) watch() context.Context {
	if w := c.watched.Load(); w != nil {
		return w.Context
	}
	w := new(watchedContext)
	w.Context, w.cancel = context.WithCancel(c.Context)
	w.detach = context.AfterFunc(c.owner, w.cancel)
	if c.owner.Err() != nil || c.released.Load() {
		w.release()
	}
	if !c.watched.CompareAndSwap(nil, w) || c.released.Load() {
		w.release()
	}
	return c.watched.Load().Context
}

func (c *callContext) release() {
	c.released.Store(true)
	if w := c.watched.Load(); w != nil {
		w.release()
	}
}

func (c *callContext) Done() <-chan struct{} { return c.watch().Done() }

func (c *callContext) Err() error {
	if c.watched.Load() == nil && !c.released.Load() && c.Context.Err() == nil && c.owner.Err() == nil {
		return nil
	}
	return c.watch().Err()
}

func (c *callContext) Value(key any) any {
	if w := c.watched.Load(); w != nil {
		return w.Value(key) // by which package context derives from it without a goroutine
	}
	return c.Context.Value(key)
}

// A transactContext is a callContext as Transact gets it, which need not end on release. If the parent never
// ends it then has its owner's channel, and Binder watches one channel for many calls.
type transactContext callContext

// ender returns the context that c ends with. It is for slow paths, since a parent may make its channel now.
func (c *transactContext) ender() context.Context {
	if c.Context.Done() == nil {
		return c.owner
	}
	return (*callContext)(c)
}

func (c *transactContext) Done() <-chan struct{} { return c.ender().Done() }

func (c *transactContext) Err() error {
	if (*callContext)(c).Err() == nil && c.owner.Err() == nil {
		return nil
	}
	return c.ender().Err()
}

func (c *transactContext) Value(key any) any {
	if key == cancelKey {
		return c.ender().Value(key)
	}
	return c.Context.Value(key)
}

// cancelKey is how package context finds a parent of its own making.
var cancelKey = keyOf(func(ctx context.Context) { _ = context.Cause(ctx) })

// keyOf returns the key that a function asks a context for. With gRPC's keys in hand, a handler's context
// can make each value when it is wanted, and most calls want none.
func keyOf(ask func(context.Context)) any {
	spy := &keySpy{Context: context.Background()}
	ask(spy)
	return spy.key
}

type keySpy struct {
	context.Context
	key any
}

func (s *keySpy) Err() error { return context.Canceled }

func (s *keySpy) Value(key any) any {
	s.key = key
	return nil
}
