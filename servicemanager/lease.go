package servicemanager

import (
	"runtime"
	"sync"
	"weak"

	"github.com/gobinder/gobinder/binder"
)

// leases knows who in this program was given which service. A closed binding should let go of its
// service at once, so that a lazy one can exit; but a process has one proxy for an object, and
// releasing it would break it for whoever else looked the service up.
var leases = leaseTable{byObject: make(map[weak.Pointer[binder.Object]]*lease)}

type leaseTable struct {
	mu       sync.Mutex
	byObject map[weak.Pointer[binder.Object]]*lease
}

type lease struct {
	bindings int
	shared   bool // given out with no way to give it back, so left to the garbage collector
}

// share notes that o is given out for good. It reports false if o is dead or has been released.
func (t *leaseTable) share(o *binder.Object) bool {
	return t.update(o, func(l *lease) { l.shared = true })
}

// bind is like share for a binding, which calls unbind later.
func (t *leaseTable) bind(o *binder.Object) bool {
	return t.update(o, func(l *lease) { l.bindings++ })
}

func (t *leaseTable) unbind(o *binder.Object) {
	t.update(o, func(l *lease) {
		if l.bindings--; l.bindings == 0 && !l.shared {
			o.Release()
		}
	})
}

func (t *leaseTable) update(o *binder.Object, change func(*lease)) bool {
	if o.Handler() != nil {
		return true // our own object, which no lease keeps
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if !o.IsAlive() {
		return false
	}
	key := weak.Make(o)
	if t.byObject[key] == nil {
		t.byObject[key] = new(lease)
		runtime.AddCleanup(o, t.forget, key)
	}
	change(t.byObject[key])
	return true
}

func (t *leaseTable) forget(key weak.Pointer[binder.Object]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byObject, key)
}
