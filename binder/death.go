package binder

import (
	"context"
	"fmt"

	"github.com/gobinder/gobinder/internal/engine/session"
)

var closedChannel = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// mortal returns the proxy that o forwards to, or else o.
func (o *Object) mortal() *Object {
	if l := o.inner().Local(); l != nil && l.Origin != nil {
		return (*Object)(l.Origin)
	}
	return o
}

// IsAlive reports whether o can still be called, as far as this process has heard. It makes no call.
func (o *Object) IsAlive() bool {
	o = o.mortal()
	if t := o.inner().Target(); t != nil {
		return t.Life().Err() == nil
	}
	return o.local() != nil
}

// Dead returns a channel that is closed when IsAlive turns false: the object's process has died, the
// broker is gone, or this process has released it or closed. For a local object it is never closed.
// From then on the collector leaves the proxy alone, so call Release when done with a live one.
func (o *Object) Dead() <-chan struct{} {
	if o = o.mortal(); o.local() != nil {
		return nil
	}
	if t := o.inner().Target(); t != nil {
		if dead := t.Life().Dead(o.inner()); dead != nil {
			return dead
		}
	}
	return closedChannel
}

// LinkToDeath runs f, on a goroutine of its own, when the object's process dies or the broker goes;
// at once if that has happened. A link keeps the proxy from the collector. Unlink, Release and closing
// this process end it without running f. A local object never dies, unless it forwards to another.
func (o *Object) LinkToDeath(f func()) (unlink func(), err error) {
	o = o.mortal()
	switch t := o.inner().Target(); {
	case t != nil:
		return t.Life().Link(o.inner(), f)
	case o.local() != nil:
		return func() {}, nil
	}
	return nil, errNullObject
}

// Release gives up this process's reference to a proxy's object now, rather than when the collector
// finds it unused. Since a process has one proxy for an object, that affects all its code that holds
// o: calls fail with [ErrReleased]. Should the object arrive again, it is a new proxy. Release does
// nothing to a local object or the context manager.
func (o *Object) Release() {
	if t := o.inner().Target(); t != nil {
		t.Release()
	}
}

var errNoHolders = fmt.Errorf("%w: only a proxy has holders to count", ErrIllegalArgument)

// Holders returns how many processes hold a proxy's object, besides its owner and this one. The count
// includes every reply that this process has sent. Only the context manager may ask.
func (o *Object) Holders(ctx context.Context) (int, error) {
	n, isProxy, err := session.Holders(ctx, o.inner())
	if !isProxy {
		return 0, errNoHolders
	}
	return n, err
}

// WatchHolders runs changed, on a goroutine of its own, after Holders has gone from none to some or
// back. Changes that come close together may run it once. It replaces an earlier function.
func (o *Object) WatchHolders(ctx context.Context, changed func()) error {
	isProxy, err := session.WatchHolders(ctx, o.inner(), changed)
	if !isProxy {
		return errNoHolders
	}
	return err
}
