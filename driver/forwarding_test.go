//go:build linux

package driver

import (
	"testing"

	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

func wantAnonymous(t *testing.T, got letter, sender *puppet) {
	t.Helper()
	equal(t, "PID", got.PID, 0)
	equal(t, "ids", [2]uint32{got.UID, got.GID}, [2]uint32{identity.Unknown, identity.Unknown})
	equal(t, "groups", len(got.groups), 0)
	equal(t, "peer", got.Peer, sender.id|wire.AnonymousPeer)
}

func TestAnonymousCallHasNoIdentityAndOpensNoLane(t *testing.T) {
	client, server, handle := newWorld(t, eager).pairWith(all, all)
	for range 3 {
		client.call(wire.Message{Target: handle, Flags: wire.Anonymous})
		call := server.next(wire.OpCall)
		wantAnonymous(t, call, client)
		server.say(wire.Message{Op: wire.OpReply, ID: call.ID})
		client.next(wire.OpReply)
	}
	server.silent()
	client.call(wire.Message{Target: handle})
	call := server.next(wire.OpCall)
	equal(t, "the next caller", [2]uint64{call.Peer, uint64(call.UID)}, [2]uint64{client.id, uint64(client.who.UID)})
	server.next(wire.OpLaneIn)
}

func TestCreditLendsNoIdentity(t *testing.T) {
	client, server, handle := newWorld(t, brokered).pairWith(all, 0)
	earn(client, server, handle)
	m := onCredit(handle)
	m.Flags |= wire.Anonymous
	client.say(m)
	wantAnonymous(t, server.next(wire.OpCall), client)
}

func TestEndedNodeIsDeadToAll(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, living := w.pairWith(0, all)
	ended := client.meet(server, own(2))
	for _, id := range []uint64{2, 2, 99} {
		server.say(wire.Message{Op: wire.OpEndNode, Target: id})
	}
	equal(t, "dead handle", client.next(wire.OpDead).Target, ended)
	client.silent()
	client.call(wire.Message{Target: ended})
	client.refused(wire.Dead)

	client.call(wire.Message{Target: living})
	server.say(wire.Message{Op: wire.OpReply, ID: server.next(wire.OpCall).ID}, own(2))
	reply := client.next(wire.OpReply)
	equal(t, "arrives dead", reply.objects[0].Flags&wire.IsDead, wire.IsDead)

	client.say(wire.Message{Op: wire.OpRelease, Target: ended, Count: 2})
	equal(t, "given back", server.next(wire.OpNodeReleased).Target, 2)
}
