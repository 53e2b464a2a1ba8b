package refs

import "github.com/gobinder/gobinder/internal/engine/object"

// An Export is a local object that other processes can reach. The table's lock guards it.
type Export struct {
	table *Table
	own   *object.Object
	sent  uint64 // times written to the broker, less those that it has given back
	holds int    // by calls, and by lanes that may bring some
	pins  pins
	// unlink is set if the object is a forwarder, whose origin's end is then watched.
	unlink func()
}

// Send counts o, a local object, as written to the broker once more.
func (t *Table) Send(o *object.Object) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ended != nil {
		return // nothing will be posted
	}
	e := t.exports[o.Local().ID()]
	if e == nil {
		e = &Export{table: t, own: o}
		t.exports[o.Local().ID()] = e
		o.Local().Export()
		if origin := o.Local().Origin; origin != nil {
			e.unlink = origin.Target().Life().OnEnd(func() { t.port.Ended(o.Local().ID()) })
		}
	}
	e.sent++
}

// HasEnded reports whether an export is a forwarder whose origin can no longer be called.
func (t *Table) HasEnded(id uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.exports[id]
	return e != nil && e.unlink != nil && e.Local().Origin.Target().Life().Err() != nil
}

// Returned takes back count sendings of an export.
func (t *Table) Returned(id, count uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.exports[id]; e != nil {
		e.sent -= min(count, e.sent)
		e.settle()
	}
}

// Exporting reports whether any process can call this one.
func (t *Table) Exporting() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.exports) > 0
}

// Hold returns an export and keeps it until Drop, or returns nil.
func (t *Table) Hold(id uint64) *Export {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.exports[id]
	if e != nil {
		e.holds++
	}
	return e
}

// Local returns the object, or nil if e is nil.
func (e *Export) Local() *object.Local {
	if e == nil {
		return nil
	}
	return e.own.Local()
}

// Drop undoes Hold. It does nothing if e is nil.
func (e *Export) Drop() {
	if e != nil {
		e.table.mu.Lock()
		defer e.table.mu.Unlock()
		e.holds--
		e.settle()
	}
}

func (e *Export) object() *object.Object { return e.own }

func (e *Export) pinned() *pins { return &e.pins }

func (e *Export) settle() {
	if e.sent == 0 && e.pins.close() && e.holds == 0 {
		delete(e.table.exports, e.Local().ID())
		if e.unlink != nil {
			e.unlink()
		}
		e.Local().Unexport()
	}
}
