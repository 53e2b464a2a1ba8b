//go:build linux

package driver

import (
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

var (
	eager    = Config{Lanes: Lanes{After: 1, Idle: time.Second}}
	brokered = Config{Lanes: Lanes{Disabled: true}}
)

// routed returns a pair whose handle has been moved to a lane.
func (w *world) routed() (client, server *puppet, handle, lane uint64) {
	w.t.Helper()
	client, server, handle = w.pair()
	client.call(wire.Message{Target: handle})
	call, in, grant := server.next(wire.OpCall), server.next(wire.OpLaneIn), server.next(wire.OpGrant)
	equal(w.t, "the lane's client", in.Peer, client.id)
	equal(w.t, "the lane's server", client.next(wire.OpLaneOut).Peer, server.id)
	client.silent() // until the server has confirmed
	for range 2 {
		server.say(wire.Message{Op: wire.OpGranted, Lane: in.Lane, Target: grant.Target, Count: grant.Count})
	}
	equal(w.t, "the routed handle", client.next(wire.OpRoute).Target, handle)
	server.say(wire.Message{Op: wire.OpReply, ID: call.ID})
	client.next(wire.OpReply)
	return client, server, handle, in.Lane
}

func (w *world) pass(d time.Duration) {
	w.now = w.now.Add(d)
	w.retireLanes()
}

func TestWhoGetsALane(t *testing.T) {
	for name, c := range map[string]struct {
		prepare func(w *world, client, server *puppet, call *wire.Message)
		want    int
	}{
		"a busy pair": {func(*world, *puppet, *puppet, *wire.Message) {}, 1},
		"lanes off":   {func(w *world, _, _ *puppet, _ *wire.Message) { w.laneRules.Disabled = true }, 0},
		"a slow pair": {func(w *world, _, _ *puppet, _ *wire.Message) { w.laneRules.After = 6 }, 0},
		"descriptors": {func(_ *world, _, _ *puppet, m *wire.Message) { m.Files, m.Flags = 1, wire.Nested }, 0},
		"an object that refuses": {func(_ *world, client, server *puppet, m *wire.Message) {
			m.Target = client.meet(server, wire.Object{ID: 2, Flags: wire.RefusesLanes})
		}, 0},
		"a server that refuses": {func(_ *world, _, p *puppet, _ *wire.Message) { p.lanes.maxIn = 0 }, 0},
		"a client that refuses": {func(_ *world, p, _ *puppet, _ *wire.Message) { p.lanes.maxOut = 0 }, 0},
		"a server that lags":    {func(_ *world, _, p *puppet, _ *wire.Message) { p.stalled = true }, 0},
		"a client that lags":    {func(_ *world, p, _ *puppet, _ *wire.Message) { p.waiting = 1 }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, Config{Lanes: Lanes{After: 3}})
			client, server, handle := w.pair()
			call := wire.Message{Target: handle}
			c.prepare(w, client, server, &call)
			for range 2 {
				for range 5 {
					client.call(call)
				}
				w.pass(1100 * time.Millisecond)
			}
			equal(t, "lanes", len(w.lanes), c.want)
		})
	}
}

func TestAnIdleLaneRetiresInSteps(t *testing.T) {
	w := newWorld(t, eager)
	client, server, _, lane := w.routed()
	server.status.LaneCalls[0] += 5
	w.pass(time.Second)
	client.silent()
	equal(t, "calls on lanes", w.stats.LaneCalls, 5)
	w.pass(time.Second)
	client.next(wire.OpRetire)
	equal(t, "a timer is set", !w.laneCheck.IsZero(), false)
	server.silent()

	client.say(wire.Message{Op: wire.OpLaneStopped, Lane: lane})
	equal(t, "the end", wire.Status(server.next(wire.OpLaneEnd).Code), wire.OK)
	server.say(wire.Message{Op: wire.OpReply, Lane: lane, ID: 3}, own(2))
	equal(t, "a late reply", client.next(wire.OpReply).ID, 3)
	client.say(wire.Message{Op: wire.OpLaneDone, Lane: lane})
	equal(t, "lanes", len(w.lanes), 0)
}

func TestALaneIsDrainedBeforeItsObjectIsReleased(t *testing.T) {
	w := newWorld(t, eager)
	client, server, handle, _ := w.routed()
	client.say(wire.Message{Op: wire.OpRelease, Target: handle, Count: 1})
	server.next(wire.OpRevoke)
	server.next(wire.OpNodeReleased)

	client, server, _, _ = w.routed()
	client.die()
	equal(t, "the end", wire.Status(server.next(wire.OpLaneEnd).Code), wire.Dead)
	server.next(wire.OpNodeReleased)
}

func TestOnlyItsEndsSpeakForALane(t *testing.T) {
	w := newWorld(t, eager)
	client, server, _, lane := w.routed()
	outsider := w.join()
	for _, op := range []wire.Op{wire.OpReply, wire.OpCancel, wire.OpLaneStopped, wire.OpLaneDone, wire.OpLaneFault} {
		outsider.say(wire.Message{Op: op, Lane: lane})
	}
	client.say(wire.Message{Op: wire.OpReply, Lane: lane})
	server.say(wire.Message{Op: wire.OpCancel, Lane: lane})
	for p, ops := range map[*puppet][]wire.Op{client: {wire.OpGranted, wire.OpLaneDone}, server: {wire.OpLaneStopped, wire.OpLaneDone}} {
		for _, op := range ops {
			if p.try(wire.Message{Op: op, Lane: lane}) == nil {
				t.Errorf("command %d was taken from the wrong end, or too early", op)
			}
		}
		p.silent()
	}
	equal(t, "stopped", w.lanes[lane].stopped, false)
}

func TestAnAbusedLaneEndsForGood(t *testing.T) {
	for name, abuse := range map[string]func(client, server *puppet, lane uint64){
		"corrupted": func(_, server *puppet, lane uint64) {
			server.say(wire.Message{Op: wire.OpLaneFault, Lane: lane, Code: uint32(wire.LaneCorrupt)})
		},
		"endless cancels": func(client, server *puppet, lane uint64) {
			server.stalled = true
			for range 10 * wire.LaneWindow {
				client.say(wire.Message{Op: wire.OpCancel, Lane: lane})
			}
			equal(client.w.t, "the backlog is bounded", server.waiting <= 2*wire.LaneWindow+2, true)
			server.stalled, server.waiting = false, 0
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, eager)
			client, server, handle, lane := w.routed()
			abuse(client, server, lane)
			equal(t, "the end", wire.Status(client.next(wire.OpLaneEnd).Code), wire.LaneCorrupt)
			client.call(wire.Message{Target: handle})
			equal(t, "the last message", server.mail[len(server.mail)-1].Op, wire.OpCall)
			equal(t, "lanes", len(w.lanes), 0)
		})
	}
}
