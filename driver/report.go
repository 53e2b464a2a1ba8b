package driver

import (
	"cmp"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/report"
)

const historyLength = 256

// history keeps the latest transactions.
type history struct {
	entries []report.Transaction
	next    int
}

func (h *history) add(t *report.Transaction) {
	if len(h.entries) < historyLength {
		h.entries = append(h.entries, *t)
		return
	}
	h.entries[h.next] = *t
	h.next = (h.next + 1) % historyLength
}

func (h *history) list() []report.Transaction {
	return append(append([]report.Transaction{}, h.entries[h.next:]...), h.entries[:h.next]...)
}

func (r *router) remember(entry *report.Transaction, f *failure) {
	if f != nil {
		entry.State, entry.Reason = report.Failed, f.String()
		r.failures.add(entry)
		r.stats.Failed++
	}
	r.recent.add(entry)
}

func (r *router) describe(t *transaction, state report.State) report.Transaction {
	d := report.Transaction{
		ID: t.id, From: t.from.peer(), Code: t.command.Code, Size: int(t.command.Size),
		Objects: t.objectCount, Files: int(t.command.Files), Oneway: t.is(wire.Oneway),
		State: state, Started: t.started, Age: r.now.Sub(t.started),
	}
	if t.target != nil {
		d.To, d.Node = t.to.peer(), t.target.id
	}
	return d
}

func (r *router) snapshot() *report.Snapshot {
	for _, l := range r.lanes {
		r.countLaneCalls(l)
	}
	s := &report.Snapshot{
		Time: r.now, Started: r.started, Stats: r.stats, Log: r.recent.list(), Failed: r.failures.list(),
		Processes: sorted(r.processes, r.describeProcess), Transactions: []report.Transaction{},
	}
	total := &r.ledger.total
	s.Stats.LogDropped = r.logged.Dropped()
	s.Stats.Processes, s.Stats.Lanes = len(r.processes), len(r.lanes)
	s.Stats.Nodes, s.Stats.Handles = int(total[wire.Nodes]), int(total[wire.Handles])
	s.Stats.InFlight, s.Stats.Descriptors = int(total[wire.Calls])-r.credit, int(total[wire.Descriptors])
	s.Stats.QueuedBytes = total[wire.QueuedBytes] - int64(r.credit)*wire.MaxCredited
	for _, p := range r.processes {
		s.Transactions = r.appendInFlight(s.Transactions, p)
	}
	slices.SortFunc(s.Transactions, func(a, b report.Transaction) int {
		return cmp.Or(cmp.Compare(b.Age, a.Age), cmp.Compare(a.ID, b.ID))
	})
	r.labels.apply(s)
	return s
}

// sorted describes each value of m, in the order of the keys.
func sorted[V, D any](m map[uint64]V, describe func(V) D) []D {
	list := make([]D, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		list = append(list, describe(m[key]))
	}
	return list
}

func (r *router) describeProcess(p *process) report.Process {
	d := report.Process{
		Peer: p.peer(), UID: p.who.UID, GID: p.who.GID, Connected: p.connected,
		ContextManager: r.context != nil && r.context.owner == p, InBroker: p.who.PID == os.Getpid(),
		CallsSent: p.sent, CallsReceived: p.received,
		Buffer: p.inbox.describe(), FloodedBy: []report.Peer{},
		Workers: report.Workers{
			Limit:   int(atomic.LoadUint32(&p.status.WorkerLimit)),
			Running: int(atomic.LoadUint32(&p.status.Running)),
			Queued:  int(atomic.LoadUint32(&p.status.Queued)),
		},
		Nodes: sorted(p.nodes, func(n *node) report.Node { return report.Node{ID: n.id, Holders: len(n.holders)} }),
		Handles: sorted(p.refs, func(ref *ref) report.Handle {
			owner := ref.node.owner
			return report.Handle{Handle: ref.handle, Owner: owner.peer(), Node: ref.node.id, Dead: ref.node.isDead()}
		}),
		Lanes: sorted(p.lanes.all, func(l *lane) report.Lane {
			return report.Lane{ID: l.id, Client: l.client.peer(), Server: l.server.peer(), Calls: l.calls, Retiring: l.retiring}
		}),
	}
	for q := range p.inbox.flooders {
		if !q.dead {
			d.FloodedBy = append(d.FloodedBy, q.peer())
		}
	}
	slices.SortFunc(d.FloodedBy, func(a, b report.Peer) int { return cmp.Compare(a.ID, b.ID) })
	return d
}

func (in *inbox) describe() report.Buffer {
	d := report.Buffer{Size: len(in.buffer), Used: in.space.Used()}
	for _, t := range in.held {
		d.HeldBytes += int64(t.command.Size)
		if t.target != nil {
			d.HeldCalls++
		} else {
			d.HeldReplies++
		}
	}
	for _, s := range in.blocked {
		d.Waiting += len(s.waiting)
	}
	return d
}

// appendInFlight adds the brokered calls to p, and the calls on lanes that p sleeps in.
func (r *router) appendInFlight(list []report.Transaction, p *process) []report.Transaction {
	for _, t := range p.inbox.held {
		if t.target != nil {
			list = append(list, r.describe(t, report.Delivered))
		}
	}
	for _, s := range p.inbox.blocked {
		for _, t := range s.waiting {
			list = append(list, r.describe(t, report.Waiting))
		}
	}
	if len(p.lanes.all) == 0 {
		return list
	}
	return r.appendSleepers(list, p, nil)
}

// appendSleepers adds the calls that p sleeps in: on one lane, or with nil on all.
func (r *router) appendSleepers(list []report.Transaction, p *process, only *lane) []report.Transaction {
	for i := range p.status.Sleepers {
		s := &p.status.Sleepers[i]
		l := p.lanes.all[s.Lane.Load()]
		if l == nil || l.client != p || only != nil && l != only {
			continue
		}
		since := time.Unix(0, min(max(s.Since, l.opened.UnixNano()), r.now.UnixNano()))
		d := report.Transaction{
			From: p.peer(), To: l.server.peer(), Code: s.Code, Size: int(s.Size), Lane: true,
			State: report.Delivered, Started: since, Age: r.now.Sub(since),
		}
		if ref := p.refs[s.Handle]; ref != nil {
			d.Node = ref.node.id
		}
		list = append(list, d)
	}
	return list
}

// sendReport answers with the snapshot as if it were a reply.
func (r *router) sendReport(p *process, id uint64) {
	if !p.privileged() {
		p.refuse(id, 0, failed(wire.Denied))
		return
	}
	text, err := json.Marshal(r.snapshot())
	if err != nil || len(text) > wire.MaxParcel {
		p.refuse(id, 0, failed(wire.NoResources))
		return
	}
	t := r.newTransaction()
	t.to, t.payload, t.command = p, text, wire.Message{ID: id, Size: uint32(len(text))}
	r.deliverReply(t, nil)
}
