package binder

import (
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/gobinder/gobinder/internal/wire"
)

// A proxy is this process's handle to another's object. Its Object is apart from it, so that the
// collector can tell when the user has dropped that.
type proxy struct {
	session *session
	handle  uint64
	peer    uint64
	err     atomic.Pointer[error] // why it can no longer be called
	lane    atomic.Pointer[outLane]
	// after names the last oneway call that went through the broker, which one on a lane must follow.
	after atomic.Uint64
	// unsettled counts those that their senders gave up on, and that may yet be accepted.
	unsettled atomic.Int32
	spills    atomic.Pointer[chan struct{}]

	// The handle table's lock guards the rest.
	object    weak.Pointer[Object]
	delivered uint64 // how often the broker has given this handle
	watch     *proxyWatch
}

func (p *proxy) failure() error {
	if err := p.err.Load(); err != nil {
		return *err
	}
	return nil
}

// handleTable keeps one proxy for each handle.
type handleTable struct {
	session  *session
	maxLinks int
	// Proxies are small, so a process that is given many may reach its quota before its collector
	// sees a reason to run. It is run each time the table has grown by collectEvery.
	collectEvery int

	mu       sync.Mutex
	proxies  map[uint64]*proxy
	links    int
	lowWater int
	ended    error
}

func (t *handleTable) init(s *session, w *wire.Welcome) {
	t.session, t.proxies = s, map[uint64]*proxy{}
	t.maxLinks, t.collectEvery = int(w.MaxLinks), int(max(min(w.MaxHandles/4, 1<<15), 1))
}

// arrive returns the object for a handle that the broker has just delivered.
func (t *handleTable) arrive(entry wire.Object) *Object {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.objectLocked(entry.ID, entry.Owner)
	if entry.ID != wire.ContextHandle {
		o.proxy.delivered++
	}
	if entry.Flags&wire.IsDead != 0 {
		t.killLocked(o.proxy, ErrDeadObject)
	}
	if t.lowWater = min(t.lowWater, len(t.proxies)); len(t.proxies) > t.lowWater+t.collectEvery {
		t.lowWater = len(t.proxies)
		go runtime.GC()
	}
	return o
}

func (t *handleTable) contextManager() *Object {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.objectLocked(wire.ContextHandle, 0)
}

func (t *handleTable) objectLocked(handle, peer uint64) *Object {
	p := t.proxies[handle]
	if p == nil {
		p = &proxy{session: t.session, handle: handle, peer: peer}
		t.proxies[handle] = p
		if t.ended != nil {
			t.killLocked(p, t.ended)
		}
	}
	o := p.object.Value()
	if o == nil {
		o = &Object{proxy: p}
		p.object = weak.Make(o)
		runtime.AddCleanup(o, (*proxy).collected, p)
	}
	return o
}

// collected releases the handle, unless it has arrived again since its Object was dropped.
func (p *proxy) collected() {
	t := &p.session.handles
	t.mu.Lock()
	defer t.mu.Unlock()
	if p.object.Value() == nil {
		t.releaseLocked(p)
	}
}

// Release gives up this process's reference to a proxy's object now, rather than when the collector
// finds it unused. Since a process has one proxy for an object, that affects all its code that holds
// o: calls fail with [ErrReleased]. Should the object arrive again, it is a new proxy. Release does
// nothing to a local object or the context manager.
func (o *Object) Release() {
	if o == nil || o.proxy == nil {
		return
	}
	t := &o.proxy.session.handles
	t.mu.Lock()
	defer t.mu.Unlock()
	t.releaseLocked(o.proxy)
}

func (t *handleTable) releaseLocked(p *proxy) {
	if p.handle == wire.ContextHandle || t.proxies[p.handle] != p {
		return
	}
	delete(t.proxies, p.handle)
	t.killLocked(p, ErrReleased)
	p.err.Store(&ErrReleased) // even if it was dead, since it can no longer be sent
	if lane := p.lane.Swap(nil); lane != nil {
		lane.barrier()
	}
	t.session.post(&wire.Message{Op: wire.OpRelease, Target: p.handle, Count: p.delivered}, nil)
}

// route moves a proxy to a lane, unless a release is on its way to the broker, which will revoke that.
func (t *handleTable) route(m *wire.Message, lane *outLane) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.proxies[m.Target]; p != nil && (p.delivered == m.Count || p.handle == wire.ContextHandle) {
		p.lane.Store(lane)
	}
}

// kill records the death of a handle's owner.
func (t *handleTable) kill(handle uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.proxies[handle]; p != nil {
		t.killLocked(p, ErrDeadObject)
	}
	if handle == wire.ContextHandle {
		delete(t.proxies, handle) // the next context manager gets a proxy of its own
	}
}

func (t *handleTable) killAll(why error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended = why
	for _, p := range t.proxies {
		t.killLocked(p, why)
	}
}
