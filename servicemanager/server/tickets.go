package server

import (
	"context"
	"fmt"

	"github.com/gobinder/gobinder/binder"
)

// A topic is what a client waits for: a name, the use of an owner's names or, if it is the zero
// value, any change in the journal.
type topic struct {
	name  string
	owner *binder.Object
}

type ticket struct {
	topic topic
	uid   uint32
}

// park holds o until its topic is woken, its client cancels it or its client dies.
func (m *manager) park(o *binder.Object, t topic, who binder.Identity) error {
	if m.held[o].ticket != nil {
		return fmt.Errorf("%w: the ticket is already in use", binder.ErrIllegalArgument)
	}
	if err := m.link(o); err != nil {
		return err
	}
	if err := m.tickets.charge(who.UID); err != nil {
		return err
	}
	m.hold(o).ticket = &ticket{topic: t, uid: who.UID}
	if t.owner != nil {
		m.hold(t.owner) // or it would come back as another proxy, and be another topic
	}
	m.waiting[t] = insert(m.waiting[t], o)
	return nil
}

func (m *manager) unpark(o *binder.Object) {
	h := m.held[o]
	if h == nil || h.ticket == nil {
		return
	}
	t := h.ticket
	h.ticket = nil
	m.tickets.refund(t.uid)
	if delete(m.waiting[t.topic], o); len(m.waiting[t.topic]) == 0 {
		delete(m.waiting, t.topic)
	}
	if t.topic.owner != nil {
		m.letGo(t.topic.owner)
	}
	m.letGo(o)
}

func (m *manager) wake(t topic) {
	for o := range m.waiting[t] {
		m.unpark(o)
	}
}

func (m *manager) Cancel(_ context.Context, ticket *binder.Object) error {
	done, _ := m.receive(ticket) // a stale ticket is one that has been let go already
	defer done()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unpark(ticket)
	return nil
}
