package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// An AddOption changes how [Client.Add] registers a service.
type AddOption func(*registration)

// Add registers service under name, until the name is removed or this process closes or dies. If
// the broker restarts, the name is added again by itself. Adding a name that this process has
// replaces its object; one that another living process has gives [ErrNameTaken].
func (c *Client) Add(ctx context.Context, name string, service *binder.Object, opts ...AddOption) error {
	if err := servicename.Check(name); err != nil {
		return err
	}
	ctx = binder.WithoutMetadata(ctx)
	descriptor, err := service.Descriptor(ctx)
	if err == nil {
		r := &registration{name: name, descriptor: descriptor, object: service}
		for _, opt := range opts {
			opt(r)
		}
		p := c.publisher()
		manager := c.manager(ctx)
		err = p.with(ctx, manager, func() error { return p.add(ctx, manager, r) })
	}
	if err != nil {
		return fmt.Errorf("add service %q: %w", name, err)
	}
	return nil
}

// Remove frees a name that this process added, or gives [ErrNotFound]. Clients that have the object
// can go on calling it. If the broker has gone, Remove fails, and the name is not added to the next.
func (c *Client) Remove(ctx context.Context, name string) error {
	if err := servicename.Check(name); err != nil {
		return err
	}
	ctx, p := binder.WithoutMetadata(ctx), c.publisher()
	p.names.Delete(name)
	manager := c.manager(ctx)
	err := p.with(ctx, manager, func() error {
		p.names.Delete(name) // again, for a restore may have been under way
		_, err := ask(func() (struct{}, error) { return struct{}{}, manager.Remove(ctx, name, p.owner) })
		return err
	})
	if err != nil {
		return fmt.Errorf("remove service %q: %w", name, err)
	}
	return nil
}

// publishers holds the publisher of each open process that has added a name.
var publishers sync.Map

// A publisher keeps one process's names registered with whichever broker is running.
type publisher struct {
	*Client
	owner     *binder.Object // proves to the manager which names are ours
	names     sync.Map       // of *registration; added to only with the turn
	following sync.Once

	turn    chan struct{}                   // a lock that can be waited for under a context
	current manageraidl.ServiceManagerProxy // the manager that has the names; guarded by turn
}

type registration struct {
	name, descriptor string
	object           *binder.Object
	serial           int64 // given by the current manager; guarded by the publisher's turn
	clients          *clientState
}

func (c *Client) publisher() *publisher {
	p, known := publishers.Load(c.proc)
	if !known {
		fresh := &publisher{Client: c, owner: binder.NewObject(tokenDescriptor, nil), turn: make(chan struct{}, 1)}
		if p, known = publishers.LoadOrStore(c.proc, fresh); !known {
			go fresh.keep()
		}
	}
	return p.(*publisher)
}

// keep restores the names after each restart of the broker, until the process closes.
func (p *publisher) keep() {
	defer publishers.Delete(p.proc)
	p.background("restore service names", func(ctx context.Context, manager manageraidl.ServiceManagerProxy) error {
		if err := p.with(ctx, manager, func() error { return nil }); err != nil {
			return err
		}
		select {
		case <-manager.Object().Dead():
			return binder.ErrBrokerGone
		case <-p.proc.Done():
			return binder.ErrClosed
		}
	})
}

// background runs work with each broker in turn until the process closes.
func (p *publisher) background(what string, work func(context.Context, manageraidl.ServiceManagerProxy) error) {
	ctx := context.Background()
	for {
		err := p.outlast(ctx, func(manager manageraidl.ServiceManagerProxy) error { return work(ctx, manager) })
		if errors.Is(err, binder.ErrClosed) || p.ended(ctx) != nil {
			return
		}
		p.proc.Logger().Warn("cannot "+what+"; will try again", "error", err)
		if p.pause(ctx, refusedRetry) != nil {
			return
		}
	}
}

// with runs work once manager has all the names, and while nothing else changes them.
func (p *publisher) with(ctx context.Context, manager manageraidl.ServiceManagerProxy, work func() error) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if p.current != manager {
		if err := p.restore(ctx, manager); err != nil {
			return err
		}
		p.current = manager
	}
	return work()
}

func (p *publisher) restore(ctx context.Context, manager manageraidl.ServiceManagerProxy) error {
	for _, value := range p.names.Range {
		r := value.(*registration)
		if !r.object.IsAlive() { // another process's object, which went with the old broker
			p.names.Delete(r.name)
			continue
		}
		err := p.add(ctx, manager, r)
		switch {
		case errors.Is(err, ErrNameTaken), errors.Is(err, binder.ErrSecurity):
			p.proc.Logger().Error("service name lost in a restart of the broker", "name", r.name, "error", err)
			p.names.Delete(r.name)
		case err != nil:
			return err
		}
	}
	return nil
}

func (p *publisher) add(ctx context.Context, manager manageraidl.ServiceManagerProxy, r *registration) error {
	serial, err := ask(func() (int64, error) { return manager.Add(ctx, r.name, r.object, r.descriptor, p.owner) })
	if err != nil {
		return err
	}
	r.serial = serial
	p.names.Store(r.name, r)
	if r.clients != nil {
		p.following.Do(func() { go p.background("follow a service's clients", p.followClients) })
	}
	return nil
}
