//go:build linux

package driver

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

func (p *puppet) payload(l letter) string { return string(p.inbox.buffer[l.Offset:][:l.Size]) }

func TestCallIsCopiedAndStamped(t *testing.T) {
	client, server, handle := newWorld(t, Config{}).pair()
	copy(client.arena[128:], "question")
	id := client.call(wire.Message{
		Target: handle, Code: 5, Offset: 128, Size: 8, Chain: 77,
		PID: 1000, UID: 1000, GID: 1000, Peer: 1000, Lane: 1000, Flags: wire.IsError,
	})
	clear(client.arena)
	call := server.next(wire.OpCall)
	equal(t, "the call", call.Message, wire.Message{
		Op: wire.OpCall, ID: call.ID, Target: 1, Code: 5, Offset: call.Offset, Size: 8, Chain: 77,
		PID: int32(client.who.PID), UID: client.who.UID, GID: 7, Peer: client.id,
	})
	equal(t, "the groups", slices.Equal(call.groups, client.who.Groups), true)
	equal(t, "the payload", server.payload(call), "question")

	copy(server.arena, "answer")
	server.say(wire.Message{Op: wire.OpReply, ID: call.ID, Size: 6})
	reply := client.next(wire.OpReply)
	equal(t, "the reply's call", reply.ID, id)
	equal(t, "the reply", client.payload(reply), "answer")
	client.say(wire.Message{Op: wire.OpFree, ID: reply.Target})
	equal(t, "in flight", client.w.snapshot().Stats.InFlight, 0)
}

func TestObjectsAreTranslated(t *testing.T) {
	w := newWorld(t, Config{})
	client, server, handle := w.pair()
	third := w.join()
	other := client.meet(third, own(1))
	client.call(oneway(handle), own(9), held(handle), held(other), own(9))
	table := server.next(wire.OpCall).objects
	equal(t, "the table", [4]wire.Object(table), [4]wire.Object{
		{ID: 1, Owner: client.id, Flags: wire.IsHandle}, {ID: 1}, {ID: 2, Owner: third.id, Flags: wire.IsHandle}, table[0],
	})
}

func TestHandlesAreCapabilities(t *testing.T) {
	w := newWorld(t, Config{})
	client, server, handle := w.pair()
	outsider := w.join()
	outsider.call(wire.Message{Target: handle})
	outsider.refused(wire.BadHandle)
	client.call(wire.Message{Target: handle}, held(handle+1))
	client.refused(wire.BadHandle)
	server.silent()

	client.say(wire.Message{Op: wire.OpRelease, Target: handle, Count: 1})
	equal(t, "sendings given back", server.next(wire.OpNodeReleased).Count, 1)
	equal(t, "a handle was reused", client.meet(server, own(1)) == handle, false)
	client.call(wire.Message{Target: handle})
	client.refused(wire.BadHandle)
}

func TestContextManager(t *testing.T) {
	w := newWorld(t, Config{})
	first, second, outsider := w.join(), w.join(), w.joinAs(stranger)
	claim := func(p *puppet, want wire.Status) {
		t.Helper()
		if p.say(wire.Message{Op: wire.OpClaimContext}, own(1)); want == wire.OK {
			p.next(wire.OpReply)
			return
		}
		p.next(wire.OpNodeReleased)
		p.refused(want)
	}
	outsider.call(wire.Message{})
	outsider.refused(wire.Dead)
	claim(outsider, wire.Denied)
	claim(first, wire.OK)
	claim(second, wire.ContextTaken)
	outsider.call(wire.Message{})
	first.next(wire.OpCall)

	first.die()
	outsider.next(wire.OpDead)
	outsider.refused(wire.Dead)
	second.next(wire.OpDead)
	claim(second, wire.OK)
	outsider.call(wire.Message{})
	second.next(wire.OpCall)
}

func TestPrivilegedCommands(t *testing.T) {
	w := newWorld(t, Config{})
	manager, server, handle := w.pair()
	outsider := w.joinAs(stranger)
	outsider.say(wire.Message{Op: wire.OpReport})
	outsider.refused(wire.Denied)
	manager.say(wire.Message{Op: wire.OpHolders, Target: handle})
	manager.refused(wire.Denied)

	manager.say(wire.Message{Op: wire.OpClaimContext}, own(1))
	manager.next(wire.OpReply)
	manager.say(wire.Message{Op: wire.OpWatchHolders, Target: handle})
	equal(t, "holders", manager.next(wire.OpReply).Count, 0)
	outsider.meet(server, own(1))
	manager.next(wire.OpHoldersChanged)
	outsider.die()
	manager.silent() // a watch fires once
}

func TestDeath(t *testing.T) {
	t.Run("of a server", func(t *testing.T) {
		client, server, handle := newWorld(t, Config{}).pair()
		for range 3 { // the last waits for room
			client.call(wire.Message{Target: handle, Size: quarter / 2})
		}
		server.die()
		equal(t, "the dead handle", client.next(wire.OpDead).Target, handle)
		client.call(wire.Message{Target: handle})
		for range 4 {
			client.refused(wire.Dead)
		}
		equal(t, "the flags of a dead object", client.w.snapshot().Processes[0].Handles[0].Dead, true)
	})
	t.Run("of a client", func(t *testing.T) {
		client, server, handle := newWorld(t, Config{}).pair()
		client.call(oneway(handle))
		client.call(wire.Message{Target: handle})
		client.die()
		sent, call := server.next(wire.OpCall), server.next(wire.OpCall)
		equal(t, "the canceled call", server.next(wire.OpCancel).ID, call.ID)
		server.say(wire.Message{Op: wire.OpReply, ID: call.ID, Size: 10, Files: 2})
		server.silent() // the object lives while a call to it does
		server.say(wire.Message{Op: wire.OpFree, ID: sent.ID})
		server.next(wire.OpNodeReleased)
	})
}

func TestTimeoutShrinksWhileACallWaits(t *testing.T) {
	w := newWorld(t, Config{})
	client, server, handle := w.pair()
	for range 3 {
		client.call(wire.Message{Target: handle, Size: quarter / 2, Timeout: int64(time.Minute)})
	}
	w.now = w.now.Add(time.Second)
	server.say(wire.Message{Op: wire.OpReply, ID: server.next(wire.OpCall).ID})
	server.next(wire.OpCall)
	equal(t, "the timeout", time.Duration(server.next(wire.OpCall).Timeout), 59*time.Second)
}

func TestFreeingWhatHasNotArrived(t *testing.T) {
	client, server, handle := newWorld(t, Config{}).pair()
	server.stalled = true
	client.call(wire.Message{Target: handle, Flags: wire.Oneway, Files: 1})
	free := wire.Message{Op: wire.OpFree, ID: server.next(wire.OpCall).ID}
	if err := server.try(free); err == nil || !strings.Contains(err.Error(), "does not hold") {
		t.Fatalf("descriptors that the broker still holds were refunded: %v", err)
	}
	server.waiting = 0
	server.say(free)
}
