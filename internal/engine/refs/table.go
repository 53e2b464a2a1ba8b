// Package refs counts one connection's references: its handles to others' objects, and its exports, the
// objects of its own that others can reach.
//
// Both are counted in sendings, so that a release may cross a new sending on its way. Both can also be
// pinned by a name on a lane, which brings the object again without the broker.
package refs

import (
	"math"
	"runtime"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/lane"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// A dropped proxy also counts against its owner's quota, which all of its clients share.
const (
	proxyStep  = 1024
	fewProxies = 64
)

// A Port is a table's connection. It is called with the table's lock held.
type Port interface {
	// NewTarget returns what is to stand behind p's object.
	NewTarget(p *Proxy) object.Target
	// Post sends a message to the broker, and never waits.
	Post(m *wire.Message)
	// Ended says that the origin of an exported forwarder has ended. It alone is called without the lock.
	Ended(id uint64)
}

// Names are a lane's, as [lane.Names] describes.
type Names interface {
	Open(tag wire.Tag, pin lane.Pin) (opened bool, displaced lane.Pin)
	Close(tag wire.Tag, pin lane.Pin) bool
}

// A Table is one connection's references. Its methods may run at the same time.
type Table struct {
	port    Port
	entries object.Entries
	group   object.Group
	// The proxies that are not released, and those of them whose owner has died.
	proxies, orphans collect.Gauge
	whenDropped      func(o *object.Object, p *Proxy)

	mu      sync.Mutex
	handles map[uint64]*Handle
	exports map[uint64]*Export
	ended   error
}

// New returns the table of a connection that may have maxHandles. For admitLink, see [object.Group].
func New(port Port, entries object.Entries, maxHandles uint64, admitLink func(int) error) *Table {
	return &Table{
		port: port, entries: entries, group: object.Group{AdmitLink: admitLink},
		proxies:     collect.Gauge{Step: proxyStep, Ignore: fewProxies, Limit: int64(min(maxHandles, math.MaxInt64))},
		orphans:     collect.Gauge{Step: proxyStep},
		whenDropped: func(o *object.Object, p *Proxy) { runtime.AddCleanup(o, (*Proxy).collected, p) },
		handles:     map[uint64]*Handle{}, exports: map[uint64]*Export{},
	}
}

// Group returns that of the table's proxies.
func (t *Table) Group() *object.Group { return &t.group }

// Import turns a parcel's table from the broker into objects. If names is not nil, it lets the sender
// bring them by that lane from now on.
func (t *Table) Import(table []wire.Object, names Names) []parcel.Object {
	if len(table) == 0 {
		return nil
	}
	objects := make([]parcel.Object, len(table))
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, entry := range table {
		var ref reference
		if entry.Flags&wire.IsHandle != 0 {
			ref = t.arrive(entry)
		} else if e := t.exports[entry.ID]; e != nil {
			ref = e
		} else {
			continue
		}
		objects[i] = t.entries.Wrap(ref.object())
		if tag := entry.SendersTag(); tag != 0 && names != nil && len(table) <= wire.MaxLaneNames {
			t.name(ref, names, tag)
		}
	}
	return objects
}

// MetQuota says that some process has met a quota on objects, which dropped proxies may have filled.
func (t *Table) MetQuota(limit uint64) { t.proxies.LowerLimit(int64(limit)) }

// End kills every proxy with why, and takes every export back.
func (t *Table) End(why error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended = why
	for _, h := range t.handles {
		h.kill(why)
	}
	for _, e := range t.exports {
		e.sent = 0
		e.settle()
	}
}

// A reference is a handle or an export. Its methods need the table's lock.
type reference interface {
	object() *object.Object
	pinned() *pins
	// settle ends the reference if nothing needs it any more.
	settle()
}

// A pin keeps a reference for a name.
type pin struct {
	table *Table
	names Names
	tag   wire.Tag
	ref   reference // nil once dropped
}

type pins []*pin

func (t *Table) name(ref reference, names Names, tag wire.Tag) {
	p := &pin{t, names, tag, ref}
	opened, displaced := names.Open(tag, p)
	if opened {
		*ref.pinned() = append(*ref.pinned(), p)
	}
	if displaced != nil {
		displaced.(*pin).drop()
	}
}

// close asks every name to close, and reports whether all have. The others drop their pins later.
func (list *pins) close() bool {
	*list = slices.DeleteFunc(*list, func(p *pin) bool {
		if p.names.Close(p.tag, p) {
			p.ref = nil
		}
		return p.ref == nil
	})
	return len(*list) == 0
}

// Object implements lane.Pin.
func (p *pin) Object() parcel.Object {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	if p.ref == nil {
		return nil
	}
	return p.table.entries.Wrap(p.ref.object())
}

// Drop implements lane.Pin.
func (p *pin) Drop() {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	p.drop()
}

func (p *pin) drop() {
	if ref := p.ref; ref != nil {
		p.ref = nil
		*ref.pinned() = slices.DeleteFunc(*ref.pinned(), func(other *pin) bool { return other == p })
		ref.settle()
	}
}
