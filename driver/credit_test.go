//go:build linux

package driver

import (
	"testing"

	"github.com/gobinder/gobinder/internal/wire"
)

// callsInShare is how many small calls one sender's part of a test's buffer takes.
const callsInShare = quarter / callCost

// earn sends a stream that is just long enough, and returns the credit that its answers bring.
func earn(client, server *puppet, handle uint64) (credit int) {
	client.w.t.Helper()
	for range creditAfter {
		equal(client.w.t, "credit too early", credit, 0)
		client.mail, server.mail = nil, nil
		client.call(oneway(handle))
		credit += int(client.next(wire.OpReply).Limit)
		server.say(wire.Message{Op: wire.OpFree, ID: server.next(wire.OpCall).ID})
	}
	return credit
}

func onCredit(handle uint64) wire.Message {
	return wire.Message{Op: wire.OpCall, Target: handle, Flags: wire.Oneway | wire.Credited, Size: 100}
}

func (p *puppet) owes(calls, bytes int) {
	p.w.t.Helper()
	p.w.audit()
	equal(p.w.t, "calls and bytes charged", [2]int{int(p.account.used[wire.Calls]), int(p.account.used[wire.QueuedBytes])}, [2]int{calls, bytes})
}

func TestWhoGetsCredit(t *testing.T) {
	for name, c := range map[string]struct {
		config         Config
		client, server wire.Features
		flags          wire.ObjectFlags
		want           int
	}{
		"lanes off":              {brokered, all, all, 0, callsInShare - 1},
		"a mixed pair":           {Config{}, all, 0, 0, callsInShare - 1},
		"an object that refuses": {Config{}, all, all, wire.RefusesLanes, callsInShare - 1},
		"a pair with a lane":     {Config{}, all, all, 0, 0},
		"a lane yet to come":     {Config{Lanes: Lanes{After: 1000}}, all, all, 0, 0},
		"an older sender":        {brokered, all &^ wire.Credit, all, 0, 0},
		"few calls left":         {Config{Lanes: brokered.Lanes, Rules: Rules{PerProcess: Quotas{Calls: 8}}}, all, all, 0, 0},
		"few bytes left":         {Config{Lanes: brokered.Lanes, Rules: Rules{PerUser: Quotas{QueuedBytes: 8 << 10}}}, all, all, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			client, server, _ := newWorld(t, c.config).pairWith(c.client, c.server)
			equal(t, "credit", earn(client, server, client.meet(server, wire.Object{ID: 2, Flags: c.flags})), c.want)
		})
	}
	t.Run("the context manager, whose handle can change its meaning", func(t *testing.T) {
		client, server, _ := newWorld(t, brokered).pairWith(all, all)
		server.say(wire.Message{Op: wire.OpClaimContext}, own(2))
		equal(t, "credit", earn(client, server, wire.ContextHandle), 0)
	})
}

func TestCreditIsChargedUntilItIsUsedAndFreed(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, handle := w.pairWith(all, all)
	credit := earn(client, server, handle)
	client.owes(credit, credit*wire.MaxCredited)
	equal(t, "calls in the report", w.snapshot().Stats.InFlight, 0)

	w.ledger.setRules(Rules{PerProcess: Quotas{Calls: 1, QueuedBytes: 1}}) // what was accepted stays so
	copy(client.arena, "paid")
	client.say(onCredit(handle))
	client.silent()
	client.owes(credit, (credit-1)*wire.MaxCredited+100)
	s := w.snapshot().Stats
	equal(t, "calls and bytes in the report", [2]int{s.InFlight, int(s.QueuedBytes)}, [2]int{1, 100})

	call := server.next(wire.OpCall)
	equal(t, "the flags", call.Flags, wire.Oneway)
	equal(t, "the sender", call.Peer, client.id)
	equal(t, "the payload", string(server.inbox.buffer[call.Offset:][:4]), "paid")
	server.say(wire.Message{Op: wire.OpFree, ID: call.ID})
	client.owes(credit-1, (credit-1)*wire.MaxCredited)
}

func TestACallOnCreditIsSpilledWhateverTheQuota(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, handle := w.pairWith(all, all)
	earn(client, server, handle)
	w.ledger.setRules(Rules{PerProcess: Quotas{Descriptors: 1}})
	block, _ := server.inbox.space.Alloc(testBuffer) // as replies might
	for range 2 {
		client.say(onCredit(handle))
		equal(t, "the flags", server.next(wire.OpCall).Flags, wire.Oneway|wire.Spilled)
	}
	server.inbox.space.Free(block)
}

func TestCreditEndsWithItsHandle(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, handle := w.pairWith(all, all)
	client.meet(server, own(1))
	earn(client, server, handle)
	client.say(wire.Message{Op: wire.OpRelease, Target: handle, Count: 1}) // of two
	client.owes(0, 0)

	client, server, handle = w.pairWith(all, all)
	earn(client, server, handle)
	client.say(onCredit(handle))
	client.die()
	client.owes(1, 100)
	server.say(wire.Message{Op: wire.OpFree, ID: server.next(wire.OpCall).ID})
	client.owes(0, 0)
}

func TestCreditWithADeadReceiverIsSpentInSilence(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, handle := w.pairWith(all, all)
	credit := earn(client, server, handle)
	server.die()
	client.next(wire.OpDead)
	client.say(onCredit(handle))
	client.silent()
	client.owes(credit-1, (credit-1)*wire.MaxCredited)
	equal(t, "failures", w.stats.Failed, 1)
}

func TestCreditIsBounded(t *testing.T) {
	w := newWorld(t, brokered)
	client, server, handle := w.pairWith(all, all)
	credit := earn(client, server, handle)
	for id := range uint64(4) {
		credit += earn(client, server, client.meet(server, own(2+id)))
	}
	equal(t, "credit for all of one receiver's objects", credit, callsInShare-1)

	for range 2 * maxCredit / wire.MaxCredit {
		roomy := w.join()
		roomy.inbox = newInbox(make([]byte, 1<<20))
		handle := client.meet(roomy, own(1))
		more := earn(client, roomy, handle)
		equal(t, "credit for one handle", more, min(wire.MaxCredit, maxCredit-credit))
		credit += more
	}
	client.owes(maxCredit, maxCredit*wire.MaxCredited)
}

func TestACallBeyondItsCreditBreaksTheProtocol(t *testing.T) {
	for name, spoil := range map[string]func(p *puppet, m *wire.Message){
		"no such handle": func(_ *puppet, m *wire.Message) { m.Target = 99 },
		"two-way":        func(_ *puppet, m *wire.Message) { m.Flags &^= wire.Oneway },
		"too large":      func(_ *puppet, m *wire.Message) { m.Size = wire.MaxCredited + 1 },
		"a file":         func(_ *puppet, m *wire.Message) { m.Files = 1 },
		"an object":      func(p *puppet, _ *wire.Message) { p.objects = []wire.Object{own(1)} },
		"out of bounds":  func(_ *puppet, m *wire.Message) { m.Offset = testBuffer },
		"used up": func(p *puppet, m *wire.Message) {
			for range p.credit {
				p.say(*m)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			client, server, handle := newWorld(t, brokered).pairWith(all, all)
			earn(client, server, handle)
			m := onCredit(handle)
			spoil(client, &m)
			server.mail = nil
			equal(t, "cut off", client.try(m) != nil, true)
			server.silent()
		})
	}
}
