package server

import (
	"fmt"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// A holding is all that the manager uses one client object for. Releasing a proxy drops it for
// the whole process, and a client can pass one object in several roles, or pass somebody else's,
// so uses are counted and the proxy is released with the last.
type holding struct {
	uses     int
	unlink   func()
	serves   map[*entry]struct{} // registrations of this object
	owns     map[*entry]struct{} // registrations that this object is the owner of
	ticket   *ticket
	watching bool // the broker tells us when its holders come and go
}

// receive holds a call's objects, of which any may be nil, until done is called. The caller calls
// done even after an error, and makes both calls without the lock.
func (m *manager) receive(objects ...*binder.Object) (done func(), err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var kept []*binder.Object
	for _, o := range objects {
		switch {
		case o == nil:
		case o.Handler() != nil:
			err = fmt.Errorf("%w: the service manager does not take its own objects", binder.ErrIllegalArgument)
		default:
			m.hold(o)
			kept = append(kept, o)
			if !o.IsAlive() {
				err = errStale()
			}
		}
	}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		for _, o := range kept {
			m.letGo(o)
		}
	}, err
}

func errStale() error {
	return binder.ServiceError(manageraidl.ServiceManagerErrorStale, "an object in the call is dead")
}

func (m *manager) hold(o *binder.Object) *holding {
	h := m.held[o]
	if h == nil {
		h = new(holding)
		m.held[o] = h
	}
	h.uses++
	return h
}

func (m *manager) letGo(o *binder.Object) {
	h := m.held[o]
	if h.uses--; h.uses > 0 {
		return
	}
	delete(m.held, o)
	if h.unlink != nil {
		h.unlink()
	}
	o.Release()
}

// link arranges for whatever rests on the given objects, which are held, to go when they die.
func (m *manager) link(objects ...*binder.Object) error {
	for _, o := range objects {
		h := m.held[o]
		if h.unlink == nil {
			unlink, err := o.LinkToDeath(func() { m.died(o) })
			if err != nil {
				return err
			}
			h.unlink = unlink
		}
		if !o.IsAlive() { // its notice may have been and gone
			return errStale()
		}
	}
	return nil
}

func (m *manager) died(o *binder.Object) {
	m.mu.Lock()
	defer m.mu.Unlock()
	h := m.held[o]
	if h == nil {
		return
	}
	for _, entries := range []map[*entry]struct{}{h.serves, h.owns} {
		for e := range entries {
			m.drop(e, "its process is gone")
		}
	}
	m.unpark(o)
}

func insert[K comparable](set map[K]struct{}, key K) map[K]struct{} {
	if set == nil {
		set = make(map[K]struct{})
	}
	set[key] = struct{}{}
	return set
}
