package servicemanager

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// Service describes a name. Of a declared service that is not running, only the name is known.
type Service struct {
	Name       string `json:"name"`
	Descriptor string `json:"descriptor"` // the object's interface, as given by whoever added it
	PID        int    `json:"pid"`        // of the process that added it, in the broker's PID namespace
	UID        uint32 `json:"uid"`
	Running    bool   `json:"running"`
	Declared   bool   `json:"declared"` // the broker starts it on demand
}

func newService(e manageraidl.Entry) Service {
	return Service{Name: e.Name, Descriptor: e.Descriptor, PID: int(e.PID), UID: uint32(e.UID), Running: e.Running, Declared: e.Declared}
}

// List returns the running and the declared services that this process may find, sorted by name.
func (c *Client) List(ctx context.Context) ([]Service, error) {
	entries, err := list(binder.WithoutMetadata(ctx), c.manager(ctx), "*")
	if err != nil {
		return nil, fmt.Errorf("list services: %w", err)
	}
	services := make([]Service, len(entries))
	for i, e := range entries {
		services[i] = newService(e)
	}
	return services, nil
}

func list(ctx context.Context, manager manageraidl.ServiceManagerProxy, pattern string) ([]manageraidl.Entry, error) {
	var entries []manageraidl.Entry
	for after := ""; ; after = entries[len(entries)-1].Name {
		page, err := manager.List(ctx, pattern, after)
		if len(page) == 0 || err != nil {
			return entries, err
		}
		entries = append(entries, page...)
	}
}

// Watch yields the running services whose names match pattern, in which a star stands for any run
// of characters, and then each one that comes (Running is true) or goes (Running is false). It
// starts no service and is no client of any.
//
// A loop that falls more than about a thousand changes behind misses the services that both came
// and went meanwhile, and is told the rest. When the broker goes, every service goes, and the watch
// carries on with the next broker. The last value is an error, once ctx ends or the process closes.
func (c *Client) Watch(ctx context.Context, pattern string) iter.Seq2[Service, error] {
	return func(yield func(Service, error) bool) {
		w := watch{pattern: pattern, yield: yield, running: make(map[string]manageraidl.Entry)}
		err := servicename.CheckPattern(pattern)
		if err == nil {
			err = c.outlast(ctx, func(manager manageraidl.ServiceManagerProxy) error {
				err := w.follow(binder.WithoutMetadata(ctx), c.proc, manager)
				if brokerLost(err) {
					w.replace(nil)
				}
				if w.stopped {
					return nil
				}
				return err
			})
		}
		if !w.stopped {
			yield(Service{}, fmt.Errorf("watch services: %w", err))
		}
	}
}

type watch struct {
	pattern string
	yield   func(Service, error) bool
	stopped bool                         // the loop has ended
	running map[string]manageraidl.Entry // what the loop has been told
}

func (w *watch) follow(ctx context.Context, proc *binder.Process, manager manageraidl.ServiceManagerProxy) error {
	for since := int64(0); !w.stopped; {
		changes, t, err := present(manager, func(ticket *binder.Object) (manageraidl.Changes, error) {
			return manager.Changes(ctx, w.pattern, since, ticket)
		})
		switch {
		case err != nil:
		case changes.Lost:
			var entries []manageraidl.Entry
			if entries, err = list(ctx, manager, w.pattern); err == nil {
				w.replace(entries)
			}
		case len(changes.Entries) == 0:
			_, err = t.wait(ctx, proc, nil)
		}
		if err != nil {
			return err
		}
		for _, e := range changes.Entries {
			w.apply(e)
		}
		since = changes.Serial
	}
	return nil
}

// apply tells the loop of e, unless a listing has: that can be newer than the journal that follows.
func (w *watch) apply(e manageraidl.Entry) {
	known, isKnown := w.running[e.Name]
	switch {
	case e.Running && !isKnown:
		w.running[e.Name] = e
	case !e.Running && isKnown && known.Serial == e.Serial:
		delete(w.running, e.Name)
	default:
		return
	}
	w.stopped = w.stopped || !w.yield(newService(e), nil)
}

// replace tells the loop how a listing differs from what it knows.
func (w *watch) replace(entries []manageraidl.Entry) {
	gone := maps.Clone(w.running)
	for _, e := range entries {
		if e.Running && gone[e.Name].Serial == e.Serial {
			delete(gone, e.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(gone)) {
		e := gone[name]
		e.Running = false
		w.apply(e)
	}
	for _, e := range entries {
		w.apply(e)
	}
}
