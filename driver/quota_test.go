//go:build linux

package driver

import (
	"testing"

	"github.com/gobinder/gobinder/internal/wire"
)

func overQuota(q wire.Quota, perUser bool) wire.Status {
	if perUser {
		return wire.QuotaExceeded | wire.PerUser | wire.Status(q)
	}
	return wire.QuotaExceeded | wire.Status(q)
}

func TestAUsersProcessesShareItsQuota(t *testing.T) {
	w := newWorld(t, Config{Rules: Rules{PerProcess: Quotas{Calls: 2}, PerUser: Quotas{Calls: 3}}})
	server, first, second, outsider := w.join(), w.join(), w.join(), w.joinAs(stranger)
	call := func(p *puppet, times int) {
		for handle := p.meet(server, own(1)); times > 0; times-- {
			p.call(wire.Message{Target: handle})
		}
	}
	call(first, 3)
	refusal := first.refused(overQuota(wire.Calls, false))
	equal(t, "wanted and permitted", [2]uint64{refusal.Count, refusal.Limit}, [2]uint64{3, 2})
	call(second, 2)
	second.refused(overQuota(wire.Calls, true))
	call(outsider, 2)
	outsider.silent()

	first.die() // and its calls stay on its user's books, or reconnecting would evade the quota
	call(second, 1)
	second.refused(overQuota(wire.Calls, true))
	server.say(wire.Message{Op: wire.OpReply, ID: server.next(wire.OpCall).ID})
	call(second, 1)
	second.silent()
}

func TestAReplyTakesItsCallsPlaceInTheQuota(t *testing.T) {
	client, server, handle := newWorld(t, Config{Rules: Rules{PerProcess: Quotas{Calls: 1, QueuedBytes: 100}}}).pair()
	client.call(wire.Message{Target: handle, Size: 100})
	server.say(wire.Message{Op: wire.OpReply, ID: server.next(wire.OpCall).ID, Size: 100})
	client.next(wire.OpReply)
}

func TestObjectsCountAsQueuedBytes(t *testing.T) {
	client, _, handle := newWorld(t, Config{Rules: Rules{PerProcess: Quotas{QueuedBytes: objectCost}}}).pair()
	client.call(wire.Message{Target: handle}, held(handle), held(handle))
	client.refused(overQuota(wire.QueuedBytes, false))
}

func TestTheContextManagerIsExempt(t *testing.T) {
	w := newWorld(t, Config{Rules: Rules{PerUser: Quotas{Nodes: 2}}})
	manager, client := w.join(), w.join()
	manager.say(wire.Message{Op: wire.OpClaimContext}, own(1))
	manager.next(wire.OpReply)
	for id := range uint64(10) {
		client.meet(manager, own(2+id))
	}
	manager.meet(client, own(1))
	manager.meet(client, own(2))
	equal(t, "nodes", w.snapshot().Stats.Nodes, 13)
}

func TestConnectionsAreCountedByPID(t *testing.T) {
	l := newRouter(Config{Rules: Rules{PerProcess: Quotas{Connections: 1}, PerUser: Quotas{Connections: 4}}}.withDefaults()).ledger
	for _, c := range []struct {
		uid  uint32
		pid  int
		want wire.Status
	}{
		{1, 10, wire.OK}, {1, 10, overQuota(wire.Connections, false)}, {1, 11, wire.OK},
		{1, 0, wire.OK}, {1, 0, wire.OK}, {1, 12, overQuota(wire.Connections, true)}, {2, 12, wire.OK},
	} {
		got := wire.OK
		if _, f := l.open(c.uid, c.pid); f != nil {
			got = f.status
		}
		equal(t, "opening", got, c.want)
	}
}
