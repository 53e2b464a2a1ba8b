package refs

import (
	"sync/atomic"
	"weak"

	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/lane"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
)

// A Handle is this process's reference to another's object, as the broker knows it.
type Handle struct {
	ID, Owner uint64
	Route     lane.Route
	Credit    atomic.Int32 // oneway calls that the broker has accepted in advance

	// The table's lock guards the rest.
	table     *Table
	delivered uint64 // how often the broker has given it
	dead      error
	proxy     *Proxy // nil once released, while only pins keep the handle
	pins      pins
}

// A Proxy is a handle as the user has it, until a release. Its object is apart from it, so that the
// collector can tell when the user has dropped that.
type Proxy struct {
	*Handle
	life   object.Life
	target object.Target
	weak   weak.Pointer[object.Object]
	orphan bool // is counted as one
}

// Life implements object.Target.
func (p *Proxy) Life() *object.Life { return &p.life }

// Release implements object.Target.
func (p *Proxy) Release() {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	p.release((*collect.Gauge).Released)
}

// collected releases the handle, unless it has arrived again since its object was dropped.
func (p *Proxy) collected() {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	if p.weak.Value() == nil {
		p.release((*collect.Gauge).Collected)
	}
}

func (p *Proxy) release(uncount func(*collect.Gauge, int64)) {
	if p.ID != wire.ContextHandle && p.proxy == p {
		p.proxy = nil
		p.life.End(fault.ErrReleased)
		p.settle()
		if uncount(&p.table.proxies, 1); p.orphan {
			uncount(&p.table.orphans, 1)
		}
	}
}

func (t *Table) handle(id, owner uint64) *Handle {
	h := t.handles[id]
	if h == nil {
		h = &Handle{ID: id, Owner: owner, table: t, dead: t.ended}
		t.handles[id] = h
	}
	return h
}

// arrive counts a handle that the broker has just delivered.
func (t *Table) arrive(entry wire.Object) *Handle {
	h := t.handle(entry.ID, entry.Owner)
	if h.ID != wire.ContextHandle {
		h.delivered++
	}
	if entry.Flags&wire.IsDead != 0 {
		h.kill(fault.ErrDeadObject)
	}
	return h
}

func (h *Handle) object() *object.Object {
	t, p := h.table, h.proxy
	if p == nil {
		p = &Proxy{Handle: h, life: object.Life{Group: &t.group}}
		if p.target, h.proxy = t.port.NewTarget(p), p; h.dead != nil {
			p.life.End(h.dead)
		}
		if h.ID != wire.ContextHandle {
			t.proxies.Add(1)
		}
	}
	o := p.weak.Value()
	if o == nil {
		o = object.NewProxy(p.target)
		p.weak = weak.Make(o)
		t.whenDropped(o, p)
	}
	return o
}

func (h *Handle) pinned() *pins { return &h.pins }

func (h *Handle) settle() {
	if h.proxy == nil && h.pins.close() {
		delete(h.table.handles, h.ID)
		h.Route.Leave()
		h.table.port.Post(&wire.Message{Op: wire.OpRelease, Target: h.ID, Count: h.delivered})
	}
}

func (h *Handle) kill(why error) {
	if h.dead == nil {
		h.dead = why
	}
	if h.proxy != nil {
		h.proxy.life.End(why)
	}
}

// ContextManager returns the object at handle 0.
func (t *Table) ContextManager() *object.Object {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.handle(wire.ContextHandle, 0).object()
}

// Proxy returns the object of a handle, or nil if the user has none.
func (t *Table) Proxy(id uint64) *object.Object {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.handles[id]; h != nil && h.proxy != nil {
		return h.proxy.weak.Value()
	}
	return nil
}

// Route moves a handle to a lane, if the broker has the same count of its deliveries. If not, a release
// is on its way there, and will revoke the route.
func (t *Table) Route(id, delivered uint64, l *lane.Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.handles[id]; h != nil && (h.delivered == delivered || id == wire.ContextHandle) {
		h.Route.Join(l)
	}
}

// Kill records the death of a handle's owner.
func (t *Table) Kill(id uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.handles[id]; h != nil {
		h.kill(fault.ErrDeadObject)
		if p := h.proxy; p != nil && !p.orphan && id != wire.ContextHandle {
			p.orphan = true
			t.orphans.Add(1)
		}
	}
	if id == wire.ContextHandle {
		delete(t.handles, id) // the next context manager gets a proxy of its own
	}
}
