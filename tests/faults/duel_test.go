//go:build linux

package faults

import (
	"context"
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// A duel is a lane between a raw peer, at either end, and an honest victim.
type duel struct {
	*rig
	t    *testing.T
	peer *rawpeer.Peer
	lane *rawpeer.Lane
	// loaded has the victim's parcels carry what load adds.
	loaded bool

	handle uint64         // the peer's for the service, if it is the client
	object *binder.Object // the victim's for the peer, if that is the server
}

// bothEnds runs each case with a faulty client and a faulty server. The victim must serve others meanwhile,
// with a single worker, and keep nothing of the peer's or for it afterwards.
func bothEnds(t *testing.T, config host.Config, cases map[string]func(*testing.T, *duel)) {
	for _, role := range []string{"client", "server"} {
		t.Run(role, func(t *testing.T) {
			r := newRig(t, bindertest.Lanes, config)
			server, service := r.serve("single", "1")
			victim := map[string]int{"client": server.PID(), "server": os.Getpid()}[role]
			for name, test := range cases {
				t.Run(name, func(t *testing.T) {
					d := &duel{rig: r, t: t}
					if role == "server" {
						d.peer, d.lane, d.object = r.rawServer(t)
						defer d.object.Release()
					} else {
						d.peer = rawpeer.Connect(t, r.Socket())
						d.handle = d.peer.Find("single")
						d.lane = d.peer.OpenLane(d.handle)
					}
					d.rig = new(*r)
					d.service = service
					test(t, d)
					d.servesOthers()
				})
			}
			letsGo(t, victim, faultyName)
			letsGo(t, victim, "gobinder-pool")
		})
	}
}

func (d *duel) servesOthers() { check(d.t, echo(d.ctx, d.service, 0, 1)) }

// payload is that of the peer's parcels.
func (d *duel) payload() []byte {
	p := parcel.New()
	p.WriteBool(d.loaded)
	return p.Bytes()
}

// next takes what the victim sends next, on the lane or else as op through the broker.
func (d *duel) next(op wire.Op) (head wire.LaneRecord, payload []byte, onLane bool) {
	for {
		watch.Becomes(d.t, "the victim has sent", true, func() bool { return d.lane.Ready() || d.peer.Has(op) })
		if !d.lane.Ready() {
			l := d.peer.Next(op)
			if l.Files > 0 {
				_, fds := d.peer.Receive()
				fdpass.CloseAll(fds)
			}
			if op == wire.OpReply && l.Target != 0 {
				defer d.peer.Post(wire.Message{Op: wire.OpFree, ID: l.Target})
			}
			return wire.LaneRecord{ID: l.ID, Flags: l.Flags}, d.peer.Payload(l), false
		}
		if head, _, payload = d.lane.ReadRich(); head.Flags&wire.Void == 0 {
			return head, payload, true
		}
	}
}

// ask has the victim call the peer.
func (d *duel) ask(ctx context.Context) <-chan error {
	return later(func() error {
		req := d.object.NewRequest()
		if d.loaded {
			load(req)
		}
		reply, err := d.object.Transact(ctx, tradeCode, req)
		if err == nil {
			releaseObjects(reply)
			reply.Release()
		}
		return err
	})
}

// trade makes one call, for which write sends the peer's half if the lane is its way.
func (d *duel) trade(write func(head wire.LaneRecord)) error {
	if d.object == nil {
		write(wire.LaneRecord{ID: 1, Handle: d.handle, Code: tradeCode})
		if head, payload, _ := d.next(wire.OpReply); head.Flags&wire.IsError != 0 {
			return failureIn(payload)
		}
		return nil
	}
	result := d.ask(d.ctx)
	if head, _, onLane := d.next(wire.OpCall); onLane {
		write(wire.LaneRecord{ID: head.ID})
	} else {
		d.peer.Post(wire.Message{Op: wire.OpReply, ID: head.ID})
	}
	return <-result
}

func (d *duel) tradeWith(x rawpeer.Extras) error {
	return d.trade(func(head wire.LaneRecord) { d.lane.WriteRich(head, x, d.payload()) })
}

// introduce sends one of the peer's objects through the broker, for the victim to hold until it comes
// again. It returns the name that the victim opens.
func (d *duel) introduce(o wire.Object) uint32 {
	if d.object == nil {
		d.peer.Call(wire.Message{Target: d.handle, Code: keepCode}, o)
	} else {
		result := later(func() error {
			reply, err := d.object.Transact(d.ctx, tradeCode, nil)
			d.t.Cleanup(reply.Release)
			return err
		})
		head, _ := d.lane.Read()
		d.peer.Post(wire.Message{Op: wire.OpReply, Lane: d.lane.ID, ID: head.ID}, o)
		check(d.t, <-result)
	}
	return uint32(o.Tag() % wire.LaneNames)
}

// void writes a record that is neither call nor reply.
func (d *duel) void(x rawpeer.Extras) { d.lane.WriteRich(wire.LaneRecord{Flags: wire.Void}, x, nil) }

// breaks checks that the victim gives the lane up over what write sends.
func (d *duel) breaks(write func(head wire.LaneRecord)) {
	if d.object == nil {
		write(wire.LaneRecord{ID: 1, Handle: d.handle, Code: tradeCode})
	} else {
		wantErr(d.t, d.trade(write), binder.ErrProtocol)
	}
	laneEnds(d.t, d.peer, wire.LaneCorrupt)
}

// end closes the lane from the peer's side, which lives on.
func (d *duel) end() {
	d.peer.Post(wire.Message{Op: wire.OpLaneFault, Lane: d.lane.ID, Code: uint32(wire.NoResources)})
}
