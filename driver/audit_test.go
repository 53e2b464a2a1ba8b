//go:build linux

package driver

import "github.com/gobinder/gobinder/internal/wire"

// audit counts everything again from the tables, and compares that with the running totals.
func (w *world) audit() {
	w.t.Helper()
	var total amounts
	pins := map[*node]int{}
	if w.context != nil {
		pins[w.context]++
	}
	for _, p := range w.processes {
		for _, t := range w.auditInbox(p) {
			for q, n := range t.charged {
				total[q] += n
			}
			for _, n := range t.objects {
				pins[n]++
			}
			if t.target != nil {
				pins[t.target]++
			}
		}
	}
	credit := 0
	for _, p := range w.processes {
		w.auditReferences(p, pins)
		credit += w.auditCredit(p)
		total[wire.Connections]++
		total[wire.Nodes] += int64(len(p.nodes))
		total[wire.Handles] += int64(len(p.refs))
	}
	equal(w.t, "all credit", w.credit, credit)
	total[wire.Calls] += int64(credit)
	total[wire.QueuedBytes] += int64(credit) * wire.MaxCredited
	for id, l := range w.lanes {
		equal(w.t, "a lane's ends agree on its layout", l.client.has(wire.RichLanes), l.server.has(wire.RichLanes))
		total[wire.Lanes]++
		equal(w.t, "a lane is known at both ends", l.client.lanes.all[id] == l && l.server.lanes.all[id] == l, true)
		equal(w.t, "a lane has a dead end", l.client.dead || l.server.dead, false)
		equal(w.t, "a lane is the pair's", l.client.lanes.out[l.server] == l, !l.stopped)
	}
	equal(w.t, "the ledger", w.ledger.total, total)
}

// auditCredit returns what p has.
func (w *world) auditCredit(p *process) (credit int) {
	w.t.Helper()
	promised := map[*process]int{}
	for _, ref := range p.refs {
		credit += ref.credit
		promised[ref.node.owner] += ref.credit
		equal(w.t, "a handle's credit is in bounds", ref.credit >= 0 && ref.credit <= wire.MaxCredit, true)
		equal(w.t, "a handle has credit and a lane", ref.credit > 0 && ref.lane != nil, false)
	}
	for owner, n := range promised {
		equal(w.t, "credit with one receiver", owner.inbox.promised[p], n)
	}
	for sender := range p.inbox.promised {
		equal(w.t, "a dead process has credit", sender.dead, false)
	}
	equal(w.t, "a process's credit", p.credit, credit)
	equal(w.t, "a process may have its credit", credit == 0 || credit <= maxCredit && p.has(wire.Credit), true)
	return credit
}

// auditInbox returns the transactions that p holds or that wait for it.
func (w *world) auditInbox(p *process) (all []*transaction) {
	w.t.Helper()
	in := &p.inbox
	var used, space int
	for _, t := range in.held {
		all, used, space = append(all, t), used+t.cost, space+int(t.block.Size)
	}
	for _, s := range in.blocked {
		if len(s.waiting) > 0 {
			equal(w.t, "a call waits although it fits", in.fits(s.waiting[0]), false)
			equal(w.t, "a dead process waits", s.from.dead, false)
		}
		all = append(all, s.waiting...)
	}
	calls := map[*share]int{}
	for _, t := range all {
		if t.share != nil {
			calls[t.share]++
		}
	}
	equal(w.t, "shares", len(in.shares), len(calls))
	for s, n := range calls {
		equal(w.t, "calls in a share", s.calls, n)
	}
	equal(w.t, "the shares' use", in.used, used)
	equal(w.t, "the buffer's use", in.space.Used(), space)
	return all
}

func (w *world) auditReferences(p *process, pins map[*node]int) {
	w.t.Helper()
	equal(w.t, "nodes charged", p.account.used[wire.Nodes], int64(len(p.nodes)))
	equal(w.t, "handles charged", p.account.used[wire.Handles], int64(len(p.refs)))
	for _, n := range p.nodes {
		equal(w.t, "pins", n.pins, pins[n])
		equal(w.t, "a node is needed", n.pins+len(n.holders) > 0, true)
		for holder, ref := range n.holders {
			equal(w.t, "a holder has its handle", !holder.dead && holder.refs[ref.handle] == ref, true)
		}
	}
	for _, ref := range p.refs {
		n := ref.node
		equal(w.t, "a handle's node knows it", n.holders[p], ref)
		equal(w.t, "a handle's node is its owner's", n.owner.dead || n.owner.nodes[n.id] == n, true)
		equal(w.t, "a handle's lane is open", ref.lane == nil || !ref.lane.stopped && ref.lane.server == n.owner, true)
	}
	for id, t := range p.calls {
		equal(w.t, "a call is its sender's", t.from == p && t.command.ID == id, true)
	}
}
