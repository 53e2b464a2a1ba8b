package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// refusedRetry is how long a binding waits after a refusal, which a reload or a freed quota may lift.
const refusedRetry = 5 * time.Second

// BindHooks are told what becomes of a binding. Any may be nil. They run one at a time, in order,
// on the binding's own goroutine.
type BindHooks struct {
	// Connected is given the service each time it comes up.
	Connected func(service *binder.Object)
	// Disconnected is called when that service, or the broker, has gone.
	Disconnected func()
	// Failed is told why an attempt to connect failed. The binding tries again later, unless the
	// error matches [binder.ErrClosed]: then its broker was a private host, and has gone.
	Failed func(err error)
}

// A Binding keeps a client connected to whichever process has a name. Its methods may be called
// from any goroutine, and from its hooks.
type Binding struct {
	name   string
	cancel context.CancelFunc

	mu      sync.Mutex
	object  *binder.Object
	err     error // why there is no object, if an attempt has failed
	closed  bool
	changed chan struct{} // closed and replaced when any of the above changes
}

// Bind connects to the named service in the background, starting it if it is declared, and
// connects again whenever the service or the broker restarts. The binding lasts until it or the
// process is closed.
func (c *Client) Bind(name string, hooks BindHooks) (*Binding, error) {
	if err := servicename.Check(name); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	b := &Binding{name: name, cancel: cancel, changed: make(chan struct{})}
	go b.maintain(ctx, c, hooks)
	return b, nil
}

// Object returns the service, waiting until it is connected. It fails instead while the last
// attempt to connect has failed, and with [binder.ErrClosed] once the binding is closed.
//
// After a call has failed with [binder.ErrDeadObject], call Object again for the service's successor.
func (b *Binding) Object(ctx context.Context) (*binder.Object, error) {
	for {
		b.mu.Lock()
		object, err, changed := b.object, b.err, b.changed
		b.mu.Unlock()
		if err != nil {
			return nil, err
		}
		if object != nil && object.IsAlive() {
			return object, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, fmt.Errorf("wait for service %q: %w", b.name, ctx.Err())
		}
	}
}

// Close ends the binding. It does not call Disconnected, or wait for a hook that is running. It
// releases the service's object, unless another binding has it or Get, Wait or Check returned it.
func (b *Binding) Close() {
	b.cancel()
	b.set(nil, fmt.Errorf("binding to %q: %w", b.name, binder.ErrClosed), true)
}

// set changes the state and takes over the lease on object. It reports false if b was closed.
func (b *Binding) set(object *binder.Object, err error, closing bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	wasOpen := !b.closed
	if wasOpen {
		b.object, object = object, b.object
		b.err, b.closed = err, closing
		close(b.changed)
		b.changed = make(chan struct{})
	}
	if object != nil {
		leases.unbind(object)
	}
	return wasOpen
}

func (b *Binding) maintain(ctx context.Context, c *Client, hooks BindHooks) {
	defer b.Close()
	failed := func(err error) {
		if b.set(nil, err, false) && hooks.Failed != nil {
			hooks.Failed(err)
		}
	}
	s := search{name: b.name, start: true, wait: true, failed: failed, claim: leases.bind}
	for {
		err := c.outlast(ctx, func(manager manageraidl.ServiceManagerProxy) error {
			object, err := c.find(ctx, manager, s)
			if err != nil {
				b.set(nil, nil, false) // a failed start was the old broker's
				return err
			}
			if b.set(object, nil, false) && hooks.Connected != nil {
				hooks.Connected(object)
			}
			select {
			case <-object.Dead():
			case <-manager.Object().Dead():
			case <-c.proc.Done():
			case <-ctx.Done():
			}
			if err := c.ended(ctx); err != nil && !brokerLost(err) {
				return err
			}
			if b.set(nil, nil, false) && hooks.Disconnected != nil {
				hooks.Disconnected()
			}
			return nil
		})
		if err == nil {
			continue
		}
		if errors.Is(err, binder.ErrClosed) && brokerLost(err) { // with a private host
			if b.set(nil, fmt.Errorf("binding to %q: %w", b.name, err), true) && hooks.Failed != nil {
				hooks.Failed(err)
			}
			return
		}
		if errors.Is(err, binder.ErrClosed) || c.ended(ctx) != nil {
			return
		}
		if failed(err); c.pause(ctx, refusedRetry) != nil {
			return
		}
	}
}
