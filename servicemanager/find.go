package servicemanager

import (
	"context"
	"fmt"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// Check returns the service that has the name now, or [ErrNotFound]. It starts nothing.
func (c *Client) Check(ctx context.Context, name string) (*binder.Object, error) {
	return c.lookUp(ctx, search{name: name})
}

// Get returns the service that has the name. If the broker's configuration declares the service
// and it is not running, Get has it started and waits for that, and fails with [ErrStartFailed] if
// it does not come up. Any other absent name gives [ErrNotFound].
func (c *Client) Get(ctx context.Context, name string) (*binder.Object, error) {
	return c.lookUp(ctx, search{name: name, start: true})
}

// Wait is like Get, but waits for any absent name until ctx ends.
func (c *Client) Wait(ctx context.Context, name string) (*binder.Object, error) {
	return c.lookUp(ctx, search{name: name, start: true, wait: true})
}

// A search is one lookup, and how far it goes.
type search struct {
	name        string
	start, wait bool
	// failed, if set, is told of each failed start, and the search goes on.
	failed func(error)
	// claim takes the object that was found, or reports that it is no longer usable.
	claim func(*binder.Object) bool
}

func (c *Client) lookUp(ctx context.Context, s search) (*binder.Object, error) {
	if err := servicename.Check(s.name); err != nil {
		return nil, err
	}
	s.claim = leases.share
	return c.find(binder.WithoutMetadata(ctx), c.manager(ctx), s)
}

func (c *Client) find(ctx context.Context, manager manageraidl.ServiceManagerProxy, s search) (*binder.Object, error) {
	var t *ticket // most lookups succeed at once, so the first goes without
	found, err := manager.Find(ctx, s.name, s.start, 0, nil)
	for err == nil {
		var retry <-chan time.Time
		switch {
		case found.Service != nil:
			if s.claim(found.Service) {
				return found.Service, nil
			}
			t = nil // the manager did not keep it
		case found.Failure != "":
			pause := time.Duration(found.RetryMillis) * time.Millisecond
			failure := fmt.Errorf("%w: %q: %s; the next start is allowed in %v", ErrStartFailed, s.name, found.Failure, pause)
			if s.failed == nil {
				t.cancel()
				return nil, failure
			}
			if t != nil { // or it is about to be heard again
				s.failed(failure)
			}
			retry = time.After(pause)
		case !found.Starting && !s.wait:
			t.cancel()
			return nil, fmt.Errorf("%w: %q", ErrNotFound, s.name)
		}
		if t != nil {
			if _, err = t.wait(ctx, c.proc, retry); err != nil {
				break
			}
		}
		since := found.Serial
		found, t, err = present(manager, func(ticket *binder.Object) (manageraidl.Found, error) {
			return manager.Find(ctx, s.name, s.start, since, ticket)
		})
	}
	return nil, fmt.Errorf("find service %q: %w", s.name, err)
}
