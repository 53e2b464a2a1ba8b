//go:build linux

package driver

import (
	"flag"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/gobinder/gobinder/internal/wire"
)

// The model's quotas, per process and per user. They are small, so that it meets them often.
var modelLimits = map[wire.Quota][2]int{wire.Nodes: {3, 5}, wire.Handles: {5, 8}, wire.Calls: {3, 5}}

// A model says what the router should do, with no count of its own: an object exists while a handle
// or a call names it, and a quota's use is found by looking.
type model struct {
	w       *world
	actors  []*actor
	objects []*thing
	handles []*holding
	calls   []*flight
}

type actor struct{ *puppet }

type thing struct {
	owner *actor
	id    uint64
	sent  uint64 // as the owner counts it
}

type holding struct {
	holder        *actor
	thing         *thing
	handle, count uint64
	toldDead      bool
}

type flight struct {
	from   *actor
	target *thing
	id     uint64
}

func TestReferencesAndQuotasFollowTheModel(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		_ = seed.Set("1")
	}
	quotas := func(i int) Quotas {
		return Quotas{Nodes: modelLimits[wire.Nodes][i], Handles: modelLimits[wire.Handles][i], Calls: modelLimits[wire.Calls][i]}
	}
	rapid.Check(t, func(t *rapid.T) {
		m := &model{w: newWorld(t, Config{Rules: Rules{PerProcess: quotas(0), PerUser: quotas(1)}, Lanes: Lanes{Disabled: true}})}
		for i := range uint32(4) {
			m.actors = append(m.actors, &actor{m.w.joinAs(stranger + i%2)})
		}
		actions := []func(*rapid.T){m.introduce, m.introduce, m.send, m.send, m.send, m.send, m.free, m.release, m.restart}
		for range 80 {
			pick(t, actions)(t)
			m.check(t)
		}
	})
}

// pick returns the zero value for an empty list.
func pick[V any](t *rapid.T, list []V) (v V) {
	if len(list) > 0 {
		v = list[rapid.IntRange(0, len(list)-1).Draw(t, "index")]
	}
	return v
}

func (m *model) needed(o *thing) bool {
	return !o.owner.dead && (slices.ContainsFunc(m.handles, func(h *holding) bool { return h.thing == o }) ||
		slices.ContainsFunc(m.calls, func(c *flight) bool { return c.target == o }))
}

// payers lists who is charged for each unit of q.
func (m *model) payers(q wire.Quota) (list []*actor) {
	for _, o := range m.objects {
		if q == wire.Nodes && m.needed(o) {
			list = append(list, o.owner)
		}
	}
	for _, h := range m.handles {
		if q == wire.Handles {
			list = append(list, h.holder)
		}
	}
	for _, c := range m.calls {
		if q == wire.Calls {
			list = append(list, c.from)
		}
	}
	return list
}

// afford returns what comes of charging a with more of q.
func (m *model) afford(a *actor, q wire.Quota, more int) wire.Status {
	mine, users := more, more
	for _, payer := range m.payers(q) {
		if payer == a {
			mine++
		}
		if payer.who.UID == a.who.UID {
			users++
		}
	}
	if limits := modelLimits[q]; mine > limits[0] || users > limits[1] {
		return overQuota(q, mine <= limits[0])
	}
	return wire.OK
}

func (m *model) thingOf(t *rapid.T, a *actor) *thing {
	id := rapid.Uint64Range(1, 5).Draw(t, "object")
	for _, o := range m.objects {
		if o.owner == a && o.id == id {
			return o
		}
	}
	m.objects = append(m.objects, &thing{owner: a, id: id})
	return m.objects[len(m.objects)-1]
}

func (m *model) holding(a *actor, o *thing) *holding {
	if i := slices.IndexFunc(m.handles, func(h *holding) bool { return h.holder == a && h.thing == o }); i >= 0 {
		return m.handles[i]
	}
	return nil
}

// arrive checks that one object is one handle in a process, and one handle one object.
func (m *model) arrive(t *rapid.T, a *actor, o *thing, handle uint64) {
	for _, h := range m.handles {
		if h.holder == a {
			equal(t, "the same handle", h.handle == handle, h.thing == o)
		}
	}
	if m.holding(a, o) == nil {
		m.handles = append(m.handles, &holding{holder: a, thing: o, handle: handle, toldDead: o.owner.dead})
	}
	m.holding(a, o).count++
}

func (m *model) introduce(t *rapid.T) {
	a, o := pick(t, m.actors), m.thingOf(t, pick(t, m.actors))
	if a != o.owner && m.afford(a, wire.Handles, 1) == wire.OK && m.afford(o.owner, wire.Nodes, 1) == wire.OK {
		o.sent++
		m.arrive(t, a, o, a.meet(o.owner.puppet, own(o.id)))
	}
}

func (m *model) send(t *rapid.T) {
	via := pick(t, m.handles)
	if via == nil {
		return
	}
	from, to := via.holder, via.thing.owner
	var (
		things []*thing
		table  []wire.Object
	)
	for range rapid.IntRange(0, 4).Draw(t, "objects") {
		if h := pick(t, m.handles); h.holder == from {
			things, table = append(things, h.thing), append(table, held(h.handle))
		} else {
			o := m.thingOf(t, from)
			o.sent++
			things, table = append(things, o), append(table, own(o.id))
		}
	}
	from.call(oneway(via.handle), table...)
	m.readNews(t)
	if want := m.outcome(from, to, things); want != wire.OK {
		from.refused(want)
		return
	}
	from.next(wire.OpReply)
	call := to.next(wire.OpCall)
	equal(t, "the target", call.Target, via.thing.id)
	m.calls = append(m.calls, &flight{from, via.thing, call.ID})
	for i, o := range things {
		if got := call.objects[i]; o.owner == to {
			equal(t, "an object sent home", got, own(o.id))
		} else {
			equal(t, "marked dead", got.Flags&wire.IsDead != 0, o.owner.dead)
			m.arrive(t, to, o, got.ID)
		}
	}
}

func (m *model) outcome(from, to *actor, things []*thing) wire.Status {
	if to.dead {
		return wire.Dead
	}
	nodes, handles := map[*thing]bool{}, map[*thing]bool{}
	for _, o := range things {
		if o.owner == from && !m.needed(o) {
			nodes[o] = true
		}
		if status := m.afford(from, wire.Nodes, len(nodes)); status != wire.OK {
			return status
		}
		if o.owner != to && m.holding(to, o) == nil {
			handles[o] = true
		}
	}
	if status := m.afford(from, wire.Calls, 1); status != wire.OK {
		return status
	}
	return m.afford(to, wire.Handles, len(handles))
}

func (m *model) free(t *rapid.T) {
	if c := pick(t, m.calls); c != nil {
		c.target.owner.say(wire.Message{Op: wire.OpFree, ID: c.id})
		m.calls = slices.DeleteFunc(m.calls, func(other *flight) bool { return other == c })
	}
}

// release may give back only some deliveries, as when it crosses one on its way.
func (m *model) release(t *rapid.T) {
	if h := pick(t, m.handles); h != nil {
		count := rapid.Uint64Range(1, h.count).Draw(t, "count")
		h.holder.say(wire.Message{Op: wire.OpRelease, Target: h.handle, Count: count})
		h.count -= count
		m.handles = slices.DeleteFunc(m.handles, func(h *holding) bool { return h.count == 0 })
	}
}

func (m *model) restart(t *rapid.T) {
	a := pick(t, m.actors)
	a.die()
	m.actors[slices.Index(m.actors, a)] = &actor{m.w.joinAs(a.who.UID)}
	m.handles = slices.DeleteFunc(m.handles, func(h *holding) bool { return h.holder == a })
	m.calls = slices.DeleteFunc(m.calls, func(c *flight) bool { return c.target.owner == a })
}

// readNews acts on the notices of deaths and releases, as a process would.
func (m *model) readNews(t *rapid.T) {
	for _, a := range m.actors {
		a.mail = slices.DeleteFunc(a.mail, func(l letter) bool {
			for _, o := range m.objects {
				if l.Op == wire.OpNodeReleased && o.owner == a && o.id == l.Target {
					equal(t, "no more is given back than was sent", l.Count <= o.sent, true)
					o.sent -= l.Count
				}
			}
			for _, h := range m.handles {
				if l.Op == wire.OpDead && h.holder == a && h.handle == l.Target {
					equal(t, "told twice", h.toldDead, false)
					h.toldDead = true
				}
			}
			return l.Op == wire.OpNodeReleased || l.Op == wire.OpDead
		})
	}
}

func (m *model) check(t *rapid.T) {
	m.readNews(t)
	m.w.audit()
	for _, a := range m.actors {
		a.silent()
	}
	for _, o := range m.objects {
		equal(t, "its owner keeps an object", o.sent > 0 && !o.owner.dead, m.needed(o))
	}
	for _, h := range m.handles {
		equal(t, "a holder knows of the death", h.toldDead, h.thing.owner.dead)
	}
	for q := range modelLimits {
		equal(t, q.String(), int(m.w.ledger.total[q]), len(m.payers(q)))
	}
}
