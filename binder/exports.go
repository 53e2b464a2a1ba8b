package binder

import (
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// An export is a local object that other processes can reach. The dispatcher's lock guards it.
type export struct {
	id     uint64
	object *Object
	sent   uint64 // times written to the broker, less those it has given back
	calls  int    // taken from a ring and not finished

	onewayBusy bool
	oneway     callQueue // those behind the one that has its turn
}

type exportTable struct {
	byID     map[uint64]*export
	byObject map[*Object]*export
	lastID   uint64
}

// exportAll returns the wire form of a parcel's objects, which checkTables has passed.
func (d *dispatcher) exportAll(objects []parcel.Object) []wire.Object {
	if len(objects) == 0 {
		return nil
	}
	table := make([]wire.Object, len(objects))
	d.mu.Lock()
	defer d.mu.Unlock()
	for i, entry := range objects {
		o, _ := entry.(*Object)
		if o.proxy != nil {
			table[i] = wire.Object{ID: o.proxy.handle, Flags: wire.IsHandle}
			continue
		}
		if d.ended {
			continue // nothing will be posted
		}
		table[i].ID = d.exports.add(o).id
		if o.local.refuseLanes {
			table[i].Flags = wire.RefusesLanes
		}
	}
	return table
}

func (t *exportTable) add(o *Object) *export {
	e := t.byObject[o]
	if e == nil {
		t.lastID++
		e = &export{id: t.lastID, object: o}
		t.byID[e.id], t.byObject[o] = e, e
		o.local.mu.Lock()
		o.local.sessions++
		o.local.mu.Unlock()
	}
	e.sent++
	return e
}

// released takes back count sendings of e.
func (t *exportTable) released(e *export, count uint64) {
	if e != nil && e.sent > 0 {
		e.sent -= min(count, e.sent)
		t.settle(e)
	}
}

// settle forgets e if nothing refers to it any more, and tells its object.
func (t *exportTable) settle(e *export) {
	if e.sent > 0 || e.calls > 0 {
		return
	}
	delete(t.byID, e.id)
	delete(t.byObject, e.object)
	l := e.object.local
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sessions--; l.sessions > 0 {
		return
	}
	l.weak = nil
	if l.onUnreferenced != nil {
		go l.onUnreferenced()
	}
}

// importAll turns a table from the broker into objects.
func (d *dispatcher) importAll(table []wire.Object) []parcel.Object {
	if len(table) == 0 {
		return nil
	}
	objects := make([]parcel.Object, len(table))
	for i, entry := range table {
		if entry.Flags&wire.IsHandle != 0 {
			objects[i] = d.session.handles.arrive(entry)
		} else if e := d.exports.byID[entry.ID]; e != nil {
			objects[i] = e.object
		}
	}
	return objects
}
