package servicemanager

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// minIdle keeps a service whose retirement is refused from asking again without a break.
const minIdle = 10 * time.Millisecond

// A ClientEvent is a change in whether a service has clients. A client is any other process that
// holds the service's object, however it came by it.
type ClientEvent int

// FirstClient comes once, and then the other two take turns.
const (
	FirstClient    ClientEvent = iota + 1 // Android's onBind
	LastClientGone                        // onUnbind
	ClientReturned                        // onRebind
)

// String returns the event in words.
func (e ClientEvent) String() string {
	switch e {
	case FirstClient:
		return "first client"
	case LastClientGone:
		return "last client gone"
	case ClientReturned:
		return "client returned"
	}
	return fmt.Sprintf("ClientEvent(%d)", int(e))
}

// OnClients has hear called when the service gains its first client, loses its last one, and has
// clients again. A process's calls come one at a time and in order, shortly after the event: a
// client does not wait for them.
func OnClients(hear func(ClientEvent)) AddOption {
	return func(r *registration) {
		if r.clients = nil; hear != nil {
			r.clients = &clientState{hear: hear}
		}
	}
}

// clientState is what a service has been told. Only followClients touches it.
type clientState struct {
	hear  func(ClientEvent)
	last  ClientEvent
	turns int64 // of the current manager's count
}

func (s *clientState) advance(turns int64) {
	for ; s.turns < turns; s.turns++ {
		switch s.last {
		case FirstClient, ClientReturned:
			s.last = LastClientGone
		case LastClientGone:
			s.last = ClientReturned
		default:
			s.last = FirstClient
		}
		s.hear(s.last)
	}
}

// restart sees off the clients of a broker that has gone.
func (s *clientState) restart() {
	s.advance(s.turns + s.turns%2)
	s.turns = 0
}

// usage asks how the names are used. It returns the turns of those that have a listener too.
func (p *publisher) usage(ctx context.Context, manager manageraidl.ServiceManagerProxy) (uses []manageraidl.Use, heard map[*clientState]int64, t *ticket, err error) {
	heard = make(map[*clientState]int64)
	err = p.with(ctx, manager, func() (err error) {
		uses, t, err = present(manager, func(ticket *binder.Object) ([]manageraidl.Use, error) {
			return manager.Usage(ctx, p.owner, ticket)
		})
		for _, use := range uses {
			if value, ok := p.names.Load(use.Name); ok {
				if r := value.(*registration); r.serial == use.Serial && r.clients != nil {
					heard[r.clients] = use.Turns
				}
			}
		}
		return err
	})
	return uses, heard, t, err
}

func (p *publisher) followClients(ctx context.Context, manager manageraidl.ServiceManagerProxy) error {
	var known map[*clientState]int64
	for {
		_, heard, t, err := p.usage(ctx, manager)
		if err == nil {
			known = heard
			for state, turns := range known {
				state.advance(turns)
			}
			_, err = t.wait(ctx, p.proc, nil)
		}
		if brokerLost(err) {
			for state := range known {
				state.restart()
			}
		}
		if err != nil {
			return err
		}
	}
}

// RetireWhenUnused makes a service lazy. It waits until none of the names that this process has
// added has had a client for the time idle, removes them all, and returns nil; the process should
// then exit. No client is caught in between: one that asks at that moment either keeps the service
// from retiring or finds the name gone, which starts a declared service afresh.
//
// Only the objects that have names count. A client that holds some other object of this process,
// such as a session, should keep the service's own too.
func (c *Client) RetireWhenUnused(ctx context.Context, idle time.Duration) error {
	p := c.publisher()
	err := c.outlast(ctx, func(manager manageraidl.ServiceManagerProxy) error {
		for {
			if retired, err := p.tryRetiring(binder.WithoutMetadata(ctx), manager, max(idle, minIdle)); retired || err != nil {
				return err
			}
		}
	})
	if err != nil {
		return fmt.Errorf("retire unused services: %w", err)
	}
	return nil
}

// tryRetiring waits for a change in the use of the names, and retires them if they stay unused.
func (p *publisher) tryRetiring(ctx context.Context, manager manageraidl.ServiceManagerProxy, idle time.Duration) (retired bool, err error) {
	uses, _, t, err := p.usage(ctx, manager)
	if err != nil {
		return false, err
	}
	var timeout <-chan time.Time
	if !slices.ContainsFunc(uses, func(use manageraidl.Use) bool { return use.Turns%2 == 1 }) {
		timeout = time.After(idle)
	}
	if timedOut, err := t.wait(ctx, p.proc, timeout); !timedOut {
		return false, err
	}
	err = p.with(ctx, manager, func() (err error) {
		if retired, err = ask(func() (bool, error) { return manager.Retire(ctx, p.owner) }); retired {
			p.names.Clear()
		}
		return err
	})
	return retired, err
}
