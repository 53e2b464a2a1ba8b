package driver

import (
	"fmt"

	"github.com/gobinder/gobinder/internal/wire"
)

// A stream of oneway calls that can have no lane gets credit: so many small ones are accepted in advance,
// and their sender need not wait for each. They are charged to its quotas when the credit is given.
const (
	creditAfter = 32                 // calls to one handle within a second
	maxCredit   = 8 * wire.MaxCredit // of one process
)

// topUp returns the credit to add for a handle whose oneway call t has just been delivered.
func (r *router) topUp(t *transaction) int {
	p, in := t.from, &t.to.inbox
	ref := p.refs[t.command.Target]
	if !p.has(wire.Credit) || ref == nil || ref.handle == wire.ContextHandle || r.mayHaveLane(ref) || ref.count(r.now, 1) < creditAfter {
		return 0
	}
	quarter := len(in.buffer) / 4
	room := min(quarter-t.share.used, 2*quarter-in.usedOneway)/callCost - in.promised[p]
	n := min(min(room, wire.MaxCredit)-ref.credit, maxCredit-p.credit)
	if n <= 0 || !p.account.ample(wire.Calls, int64(n)) || !p.account.ample(wire.QueuedBytes, int64(n)*wire.MaxCredited) {
		return 0
	}
	r.addCredit(ref, n)
	return n
}

// addCredit takes some away if n is negative.
func (r *router) addCredit(ref *ref, n int) {
	ref.credit += n
	ref.holder.credit += n
	r.credit += n
	if promised := ref.node.owner.inbox.promised; promised[ref.holder]+n == 0 {
		delete(promised, ref.holder)
	} else {
		promised[ref.holder] += n
	}
	ref.holder.account.add(wire.Calls, int64(n))
	ref.holder.account.add(wire.QueuedBytes, int64(n)*wire.MaxCredited)
}

// callOnCredit delivers a call that needs no room and gets no answer.
func (r *router) callOnCredit(p *process, m *wire.Message) error {
	ref := p.refs[m.Target]
	if ref == nil || ref.credit == 0 || m.Flags&(wire.Oneway|wire.Spilled) != wire.Oneway || int(m.Size)+len(p.metadata) > wire.MaxCredited || m.Files > 0 || len(p.objects) > 0 {
		return fmt.Errorf("a call to handle %d that it has no credit for", m.Target)
	}
	t, _, err := r.receive(p, m)
	if err != nil {
		return err
	}
	t.command.Lane, t.target, t.to = 0, ref.node, ref.node.owner
	t.target.pins++
	r.addCredit(ref, -1)
	if t.target.isDead() {
		r.fail(t, failed(wire.Dead))
		return nil
	}
	// Not charge, since the quotas may have been lowered meanwhile.
	t.payer, t.charged[wire.Calls], t.charged[wire.QueuedBytes] = p.account, 1, int64(t.size())
	p.account.add(wire.Calls, 1)
	p.account.add(wire.QueuedBytes, int64(t.size()))
	t.to.inbox.join(t)
	t.to.inbox.take(t)
	r.deliverCall(t)
	return nil
}

// A lateSync is an OpSync whose answer must come behind the calls on credit that are still in their senders' rings.
type lateSync struct {
	from *process
	id   uint64
}

// sync answers at once, or leaves that to finishSyncs.
func (r *router) sync(p *process, id uint64) {
	if len(p.inbox.promised) > 0 {
		r.syncs = append(r.syncs, lateSync{p, id})
		return
	}
	p.post(&wire.Message{Op: wire.OpReply, ID: id})
}

// finishSyncs gives the late answers. It calls catchUp, which may add more, for each sender that they wait for.
func (r *router) finishSyncs(catchUp func(sender *process)) {
	syncs := r.syncs
	r.syncs = nil
	for _, s := range syncs {
		for sender := range s.from.inbox.promised {
			catchUp(sender)
		}
		s.from.post(&wire.Message{Op: wire.OpReply, ID: s.id})
	}
}
