package binder

import (
	"context"
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/internal/wire"
)

// proxyWatch is who waits to hear of a proxy. The broker reports every death to every holder, so all
// of this is local.
type proxyWatch struct {
	pin     *Object // keeps it from the collector while anyone waits
	dead    chan struct{}
	links   map[*func()]struct{}
	holders func()
}

var closedChannel = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// IsAlive reports whether o can still be called, as far as this process has heard. It makes no call.
func (o *Object) IsAlive() bool {
	return o != nil && (o.local != nil || o.proxy != nil && o.proxy.failure() == nil)
}

// Dead returns a channel that is closed when IsAlive turns false: the object's process has died, the
// broker is gone, or this process has released it or closed. For a local object it is never closed.
// From then on the collector leaves the proxy alone, so call Release when done with a live one.
func (o *Object) Dead() <-chan struct{} {
	if o.Handler() != nil {
		return nil
	}
	if !o.IsAlive() {
		return closedChannel
	}
	t := &o.proxy.session.handles
	t.mu.Lock()
	defer t.mu.Unlock()
	w := o.watchLocked()
	if w == nil {
		return closedChannel
	}
	if w.dead == nil {
		w.dead = make(chan struct{})
	}
	return w.dead
}

// LinkToDeath runs f, on a goroutine of its own, when the object's process dies or the broker goes;
// at once if that has happened. A link keeps the proxy from the collector. Unlink, Release and closing
// this process end it without running f. A local object never dies.
func (o *Object) LinkToDeath(f func()) (unlink func(), err error) {
	if o.Handler() != nil {
		return func() {}, nil
	}
	if o == nil || o.proxy == nil {
		return nil, errNullObject
	}
	t := &o.proxy.session.handles
	t.mu.Lock()
	defer t.mu.Unlock()
	switch err := o.proxy.failure(); {
	case isDeath(err):
		go f()
		return func() {}, nil
	case err != nil:
		return nil, err
	case t.links >= t.maxLinks && t.session.context.Load() == nil:
		return nil, &QuotaError{Quota: wire.DeathLinks.String(), Wanted: int64(t.links + 1), Limit: int64(t.maxLinks)}
	}
	w := o.watchLocked()
	w.links[&f] = struct{}{}
	t.links++
	p := o.proxy
	return func() { t.unlink(p, &f) }, nil
}

func isDeath(err error) bool { return errors.Is(err, ErrDeadObject) || errors.Is(err, ErrBrokerGone) }

func (t *handleTable) unlink(p *proxy, link *func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	w := p.watch
	if w == nil {
		return
	}
	t.links -= len(w.links)
	delete(w.links, link)
	t.links += len(w.links)
	if len(w.links) == 0 && w.dead == nil && w.holders == nil {
		p.watch = nil
	}
}

// watchLocked returns nil if there is nothing left to wait for.
func (o *Object) watchLocked() *proxyWatch {
	p := o.proxy
	if p.watch == nil && p.failure() == nil {
		p.watch = &proxyWatch{pin: o, links: map[*func()]struct{}{}}
	}
	return p.watch
}

func (t *handleTable) killLocked(p *proxy, why error) {
	p.err.CompareAndSwap(nil, &why)
	w := p.watch
	if w == nil {
		return
	}
	p.watch = nil
	t.links -= len(w.links)
	if w.dead != nil {
		close(w.dead)
	}
	if isDeath(why) {
		for f := range w.links {
			go (*f)()
		}
	}
}

// Holders returns how many processes hold a proxy's object, besides its owner and this one. The count
// includes every reply that this process has sent. Only the context manager may ask.
func (o *Object) Holders(ctx context.Context) (int, error) {
	a := o.askBroker(ctx, wire.OpHolders)
	return int(a.count), a.err
}

// WatchHolders runs changed, on a goroutine of its own, after Holders has gone from none to some or
// back. Changes that come close together may run it once. It replaces an earlier function.
func (o *Object) WatchHolders(ctx context.Context, changed func()) error {
	if o != nil && o.proxy != nil {
		t := &o.proxy.session.handles
		t.mu.Lock()
		if w := o.watchLocked(); w != nil {
			w.holders = changed
		}
		t.mu.Unlock()
	}
	return o.askBroker(ctx, wire.OpWatchHolders).err
}

func (o *Object) askBroker(ctx context.Context, op wire.Op) answer {
	if o == nil || o.proxy == nil {
		return answer{err: fmt.Errorf("%w: only a proxy has holders to count", ErrIllegalArgument)}
	}
	if err := o.proxy.failure(); err != nil {
		return answer{err: err}
	}
	return o.proxy.session.command(ctx, &wire.Message{Op: op, Target: o.proxy.handle})
}

// holdersChanged sets the broker's watch again before it tells the user, so that no change is missed.
func (t *handleTable) holdersChanged(handle uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.proxies[handle]; p != nil && p.watch != nil && p.watch.holders != nil {
		o, changed := p.watch.pin, p.watch.holders
		go func() {
			if o.askBroker(context.Background(), wire.OpWatchHolders).err == nil {
				changed()
			}
		}()
	}
}
