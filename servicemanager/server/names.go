package server

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// probeTimeout is how long the holder of a contested name has to turn out dead.
const probeTimeout = 250 * time.Millisecond

// An entry is one registration.
type entry struct {
	name, descriptor string
	object, owner    *binder.Object
	who              binder.Identity
	serial           int64
	use              use
}

func (m *manager) Add(ctx context.Context, name string, service *binder.Object, descriptor string, owner *binder.Object) (int64, error) {
	done, err := m.receive(service, owner)
	defer done()
	if err != nil {
		return 0, err
	}
	if err := errors.Join(servicename.Check(name), checkDescriptor(descriptor)); err != nil {
		return 0, illegal(err)
	}
	who := binder.Caller(ctx)
	if !allows(m.rules.Load().MayRegister, who, name) {
		return 0, m.refuse(who, "register", name)
	}
	methods := m.methodsOf(ctx, service, who)

	m.mu.Lock()
	defer m.mu.Unlock()
	if rival := m.entries[name]; rival != nil && rival.owner != owner {
		m.probe(ctx, rival, who)
	}
	old := m.entries[name]
	if old != nil && old.owner != owner {
		return 0, binder.ServiceError(manageraidl.ServiceManagerErrorTaken, fmt.Sprintf("%q belongs to pid %d of %s", name, old.who.PID, identity.UID(old.who.UID)))
	}
	if err := m.link(service, owner); err != nil {
		return 0, err
	}
	if old != nil {
		m.drop(old, "replaced")
	}
	if len(m.held[owner].owns) >= maxNamesPerProcess {
		return 0, limitError("this process", "names", maxNamesPerProcess)
	}
	if err := m.names.charge(who.UID); err != nil {
		return 0, err
	}
	m.serial++
	e := &entry{name: name, descriptor: descriptor, object: service, owner: owner, who: who, serial: m.serial}
	m.labels.add(e, methods)
	m.enter(e)
	return e.serial, nil
}

func checkDescriptor(descriptor string) error {
	if len(descriptor) > maxDescriptor {
		return fmt.Errorf("the descriptor is %d bytes long, and the limit is %d", len(descriptor), maxDescriptor)
	}
	if strings.ContainsFunc(descriptor, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return fmt.Errorf("the descriptor %q holds a character that cannot be printed", descriptor)
	}
	return nil
}

func illegal(err error) error { return fmt.Errorf("%w: %w", binder.ErrIllegalArgument, err) }

// probe drops e if it is dead. A restarted service can ask for its name before the notice of its
// predecessor's death has come, and a ping settles the matter. The lock is released meanwhile.
func (m *manager) probe(ctx context.Context, e *entry, who binder.Identity) {
	dead := !e.alive()
	if !dead && m.probes.charge(who.UID) == nil {
		m.mu.Unlock()
		ctx, cancel := context.WithTimeout(binder.WithoutMetadata(ctx), probeTimeout)
		dead = errors.Is(e.owner.Ping(ctx), binder.ErrDeadObject)
		cancel()
		m.mu.Lock()
		m.probes.refund(who.UID)
	}
	if dead {
		m.drop(e, "its process is gone")
	}
}

func (e *entry) alive() bool { return e.object.IsAlive() && e.owner.IsAlive() }

func (m *manager) enter(e *entry) {
	m.entries[e.name] = e
	object, owner := m.hold(e.object), m.hold(e.owner)
	object.serves, owner.owns = insert(object.serves, e), insert(owner.owns, e)
	if st := m.starters[e.name]; st != nil && st.arrived() || len(m.waiting[topic{name: e.name}]) > 0 {
		e.use.awaitedUntil = time.Now().Add(collectionGrace)
	}
	m.log.Debug("name added", "name", e.name, "descriptor", e.descriptor, "uid", e.who.UID, "pid", e.who.PID)
	m.record(e, true)
	m.wake(topic{name: e.name})
	m.wake(topic{owner: e.owner})
}

// drop frees e's name, unless that has been done.
func (m *manager) drop(e *entry, why string) {
	if m.entries[e.name] != e {
		return
	}
	delete(m.entries, e.name)
	m.labels.remove(e)
	delete(m.held[e.object].serves, e)
	delete(m.held[e.owner].owns, e)
	m.names.refund(e.who.UID)
	if m.ctx.Err() == nil { // the deaths at a host's end would reach its log after Close had returned
		m.log.Debug("name removed", "name", e.name, "why", why, "uid", e.who.UID, "pid", e.who.PID)
	}
	m.serial++
	m.record(e, false)
	m.wake(topic{owner: e.owner})
	m.letGo(e.object)
	m.letGo(e.owner)
}

func (m *manager) Remove(_ context.Context, name string, owner *binder.Object) error {
	done, err := m.receive(owner)
	defer done()
	if err != nil {
		return err
	}
	if err := servicename.Check(name); err != nil {
		return illegal(err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	e := m.entries[name]
	if e == nil || e.owner != owner {
		return binder.ServiceError(manageraidl.ServiceManagerErrorNotFound, fmt.Sprintf("this process has not added %q", name))
	}
	m.drop(e, "removed")
	return nil
}

func (m *manager) Find(ctx context.Context, name string, start bool, since int64, ticket *binder.Object) (manageraidl.Found, error) {
	done, err := m.receive(ticket)
	defer done()
	if err != nil {
		return manageraidl.Found{}, err
	}
	if err := servicename.Check(name); err != nil {
		return manageraidl.Found{}, illegal(err)
	}
	who := binder.Caller(ctx)

	m.mu.Lock()
	defer m.mu.Unlock()
	rules := m.rules.Load()
	if !allows(rules.MayFind, who, name) {
		return manageraidl.Found{}, m.refuse(who, "find", name)
	}
	if e := m.entries[name]; e != nil {
		if e.alive() {
			m.handOut(ctx, e, who)
			return manageraidl.Found{Service: e.object}, nil
		}
		m.drop(e, "its process is gone")
	}
	found := manageraidl.Found{Serial: m.serial}
	if _, declared := rules.Declared[name]; declared && start {
		m.demand(name, since, &found)
	}
	if ticket != nil {
		err = m.park(ticket, topic{name: name}, who)
	}
	return found, err
}
