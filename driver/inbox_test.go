//go:build linux

package driver

import (
	"strings"
	"testing"

	"github.com/gobinder/gobinder/internal/wire"
)

// fill sends m until it is not delivered, and returns what was.
func fill(client, server *puppet, m wire.Message) (delivered []letter) {
	for client.call(m); len(server.mail) > 0; client.call(m) {
		delivered, client.mail = append(delivered, server.next(wire.OpCall)), nil
	}
	return delivered
}

func TestOneSenderTakesOnlyItsShare(t *testing.T) {
	w := newWorld(t, brokered)
	flooder, server, handle := w.pair()
	delivered := fill(flooder, server, oneway(handle))
	equal(t, "oneway calls let in", len(delivered), quarter/callCost)
	flooder.silent()
	flooder.call(wire.Message{Target: handle, Flags: wire.Oneway | wire.NoWait})
	equal(t, "the limit", flooder.refused(wire.BufferFull).Limit, quarter)

	equal(t, "warnings", strings.Count(w.logged.String(), "sender.pid=1 "), 1)
	state := w.snapshot().Processes[1]
	equal(t, "the flooder", state.FloodedBy[0], flooder.peer())
	equal(t, "waiting", state.Buffer.Waiting, 1)

	flooder.call(wire.Message{Target: handle})
	server.next(wire.OpCall) // two-way calls have a share of their own
	server.say(wire.Message{Op: wire.OpFree, ID: delivered[0].ID})
	server.next(wire.OpCall)
	flooder.next(wire.OpReply)
}

func TestANewcomerIsLetIntoAFullBuffer(t *testing.T) {
	w := newWorld(t, Config{})
	server := w.join()
	spilled := false
	for range 12 {
		client := w.join()
		delivered := fill(client, server, wire.Message{Target: client.meet(server, own(1)), Size: quarter / 2})
		spilled = delivered[0].Flags&wire.Spilled != 0
	}
	equal(t, "the last was spilled", spilled, true)
}

func TestWaitingSendersTakeTurns(t *testing.T) {
	w := newWorld(t, brokered)
	server := w.join()
	var held []letter
	senders := make([]*puppet, 3)
	for i := range senders {
		senders[i] = w.join()
		handle := senders[i].meet(server, own(1))
		held = append(held, fill(senders[i], server, oneway(handle))...)
		for range 100 {
			senders[i].call(oneway(handle))
		}
	}
	turns, last := map[uint64]int{}, map[uint64]uint64{}
	for range 90 {
		server.say(wire.Message{Op: wire.OpFree, ID: held[0].ID})
		for held = held[1:]; len(server.mail) > 0; {
			held = append(held, server.next(wire.OpCall))
			turns[held[len(held)-1].Peer]++
		}
	}
	for _, p := range senders {
		if turns[p.id] < 20 {
			t.Errorf("turns: %v", turns)
		}
		for _, accepted := range p.mail {
			equal(t, "accepted in order", accepted.ID > last[p.id], true)
			last[p.id] = accepted.ID
		}
	}
}

func TestCancelWithdrawsAWaitingCall(t *testing.T) {
	client, server, handle := newWorld(t, Config{}).pair()
	client.call(wire.Message{Target: handle, Size: quarter / 2})
	client.call(wire.Message{Target: handle})
	large := client.call(wire.Message{Target: handle, Size: quarter / 2})
	small := client.call(wire.Message{Target: handle, Code: 9})
	server.mail = nil
	client.say(wire.Message{Op: wire.OpCancel, ID: large})
	equal(t, "the withdrawn call", client.refused(wire.Canceled).ID, large)
	equal(t, "the call behind it", server.next(wire.OpCall).Code, 9)
	for range 2 {
		client.say(wire.Message{Op: wire.OpCancel, ID: small})
	}
	server.next(wire.OpCancel)
	server.silent()
}

func TestNestedCallsNeverWaitAndCrowdNobodyOut(t *testing.T) {
	w := newWorld(t, Config{Lanes: Lanes{Disabled: true}})
	forger, server, handle := w.pair()
	for range 100 {
		forger.call(wire.Message{Target: handle, Flags: wire.Nested, Size: callCost})
		server.next(wire.OpCall)
	}
	honest := w.join()
	delivered := fill(honest, server, wire.Message{Target: honest.meet(server, own(1)), Size: callCost})
	equal(t, "another sender's calls let in", len(delivered), quarter/callCost)
	equal(t, "the flags of the last", delivered[len(delivered)-1].Flags, 0)
}
