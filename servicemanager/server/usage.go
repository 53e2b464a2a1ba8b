package server

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// collectionGrace keeps a lazy service from retiring before the clients that were waiting for it
// have had the time to come and get it.
const collectionGrace = time.Second

// use is what the manager knows of a registration's clients.
type use struct {
	turns        int64     // odd while there are clients
	inTransit    int       // replies that carry the object, and that the broker may not have counted yet
	epoch        int64     // advances whenever a count that is being taken may go out of date
	awaitedUntil time.Time // zero once a client has come
}

// handOut notes that the reply to the call of ctx carries e's object.
func (m *manager) handOut(ctx context.Context, e *entry, to binder.Identity) {
	m.hold(e.object) // the name may go before the reply is written
	e.use.inTransit++
	e.use.epoch++
	e.use.awaitedUntil = time.Time{}
	if to != e.who || to.PID == 0 { // all processes outside the broker's PID namespace look alike
		m.setInUse(e, true) // a client may be gone again before any count sees it
	}
	// A handler's context ends just after its reply is posted, and a later count includes it.
	context.AfterFunc(ctx, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		e.use.inTransit--
		if m.held[e.object].watching {
			m.recount(e)
		}
		m.letGo(e.object)
	})
}

func (m *manager) setInUse(e *entry, inUse bool) {
	if inUse != (e.use.turns%2 == 1) {
		e.use.turns++
		m.wake(topic{owner: e.owner})
	}
}

// recount asks the broker whether e has clients, releasing the lock meanwhile. It reports whether
// there certainly are none. A count that is overtaken is dropped, for another follows it.
func (m *manager) recount(e *entry) (unused bool) {
	if e.use.inTransit > 0 || m.entries[e.name] != e {
		return false
	}
	e.use.epoch++
	epoch := e.use.epoch
	m.mu.Unlock()
	holders, err := e.object.Holders(m.ctx)
	m.mu.Lock()
	if err != nil || e.use.epoch != epoch || m.entries[e.name] != e {
		return false
	}
	m.setInUse(e, holders > 0)
	return holders == 0
}

func (m *manager) holdersChanged(o *binder.Object) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if h := m.held[o]; h != nil {
		for _, e := range slices.Collect(maps.Keys(h.serves)) {
			m.recount(e)
		}
	}
}

// track has the broker report on the holders of all of owner's objects. Only services that ask
// pay for this. The lock is released meanwhile.
func (m *manager) track(owner *binder.Object) {
	for {
		var fresh []*binder.Object
		for e := range m.held[owner].owns {
			if h := m.held[e.object]; !h.watching {
				h.watching = true
				fresh = append(fresh, e.object)
			}
		}
		if len(fresh) == 0 {
			return
		}
		m.mu.Unlock()
		for _, o := range fresh {
			// This fails only if the name, or the whole connection, is going anyway.
			if o.WatchHolders(m.ctx, func() { m.holdersChanged(o) }) == nil {
				m.holdersChanged(o)
			}
		}
		m.mu.Lock()
	}
}

func (m *manager) Usage(ctx context.Context, owner, ticket *binder.Object) ([]manageraidl.Use, error) {
	done, err := m.receive(owner, ticket)
	defer done()
	if err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.track(owner)
	uses := []manageraidl.Use{}
	for e := range m.held[owner].owns {
		uses = append(uses, manageraidl.Use{Name: e.name, Serial: e.serial, Turns: e.use.turns})
	}
	return uses, m.park(ticket, topic{owner: owner}, binder.Caller(ctx))
}

func (m *manager) Retire(_ context.Context, owner *binder.Object) (bool, error) {
	done, err := m.receive(owner)
	defer done()
	if err != nil {
		return false, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	owned := m.held[owner]
	counted := make(map[*entry]int64)
	for _, e := range slices.Collect(maps.Keys(owned.owns)) {
		if time.Now().Before(e.use.awaitedUntil) || !m.recount(e) {
			return false, nil
		}
		counted[e] = e.use.epoch
	}
	// The lock is held from here on, so a lookup either has moved an epoch or finds the name gone.
	for e := range owned.owns {
		if epoch, ok := counted[e]; !ok || epoch != e.use.epoch {
			return false, nil
		}
	}
	for e := range owned.owns {
		if st := m.starters[e.name]; st != nil {
			st.retired = true
		}
		m.drop(e, "unused")
	}
	return true, nil
}
