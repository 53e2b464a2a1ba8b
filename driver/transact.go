package driver

import (
	"fmt"
	"time"

	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/spill"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/shm"
)

// A transaction is a call or a reply, from its command until its receiver releases it.
type transaction struct {
	command  wire.Message // as the sender wrote it
	from, to *process
	target   *node // of a call; pinned
	started  time.Time

	// The parcel, until it is delivered.
	payload []byte // in the sender's arena
	objects []*node
	tags    []wire.Tag // the sender's, for those
	fds     []int

	metadata []byte // of a call; a copy

	// The caller pays in both directions, so that nobody's quota depends on another's diligence.
	payer   *account
	charged amounts

	id          uint64 // once delivered
	block       alloc.Block
	share       *share
	cost        int // taken from the share
	objectCount int
	posted      uint64 // its place among the receiver's messages, if it has objects, descriptors or metadata
	overdrawn   bool   // was let in beyond its share
	canceled    bool
}

func (t *transaction) is(flag wire.Flags) bool { return t.command.Flags&flag != 0 }

// size returns the bytes of the payload and the metadata.
func (t *transaction) size() int { return int(t.command.Size) + len(t.metadata) }

// call takes a call from p and delivers it, makes it wait for room, or fails it.
func (r *router) call(p *process, m *wire.Message) error {
	if m.Flags&wire.Credited != 0 {
		return r.callOnCredit(p, m)
	}
	if p.calls[m.ID] != nil {
		return fmt.Errorf("call %d is in flight already", m.ID)
	}
	t, f, err := r.receive(p, m)
	if err != nil {
		return err
	}
	t.command.Lane = 0
	ref, unresolved := r.resolve(p, m.Target)
	if ref != nil {
		t.target, t.to = ref.node, ref.node.owner
		t.target.pins++
	}
	switch {
	case unresolved != nil:
		f = unresolved
	case t.target.isDead():
		f = failed(wire.Dead)
	case f == nil:
		f = t.charge(p.account)
	}
	if f != nil {
		r.fail(t, f)
		return nil
	}
	p.calls[m.ID] = t
	fitsLane := p.has(wire.RichLanes) || len(t.objects) == 0 && len(t.fds) == 0
	if r.admit(t) && r.deliverCall(t) && fitsLane && m.Flags&wire.Anonymous == 0 {
		r.warm(ref, 1+int(m.Size/callWeight))
	}
	return nil
}

// receive checks the parcel that m describes and takes its objects and descriptors.
func (r *router) receive(p *process, m *wire.Message) (*transaction, *failure, error) {
	spilled := m.Flags&wire.Spilled != 0
	switch end := uint64(m.Offset) + uint64(m.Size); {
	case m.Files > wire.MaxFiles+1:
		return nil, nil, fmt.Errorf("%d descriptors in a parcel, limit %d", m.Files, wire.MaxFiles)
	case spilled && (m.Files == 0 || m.Size > wire.MaxParcel):
		return nil, nil, fmt.Errorf("a spilled parcel of %d bytes with %d descriptors", m.Size, m.Files)
	case !spilled && (end > uint64(len(p.arena)) || int(m.Size) > r.sizes.MaxInBuffer()):
		return nil, nil, fmt.Errorf("a parcel of %d bytes at %d, limit %d bytes within %d",
			m.Size, m.Offset, r.sizes.MaxInBuffer(), len(p.arena))
	}
	t := r.newTransaction()
	t.command, t.from, t.objectCount = *m, p, len(p.objects)
	t.takeMetadata(p)
	if !spilled {
		t.payload = p.arena[m.Offset:][:m.Size]
	}
	for _, o := range p.objects {
		t.tags = append(t.tags, o.Tag())
	}
	var f, lost *failure
	t.objects, f = r.pinObjects(p)
	if m.Files > 0 {
		if t.fds, lost = p.port.takeFiles(m.Token, int(m.Files)); lost != nil {
			f = lost
		}
	}
	return t, f, nil
}

func (t *transaction) charge(payer *account) *failure {
	t.payer = payer
	if f := t.chargeOne(wire.Calls, 1); f != nil {
		return f
	}
	if f := t.chargeOne(wire.QueuedBytes, int64(t.size())+int64(t.objectCount)*objectCost); f != nil {
		return f
	}
	return t.chargeOne(wire.Descriptors, int64(len(t.fds)))
}

func (t *transaction) chargeOne(q wire.Quota, n int64) *failure {
	f := t.payer.charge(q, n)
	if f == nil {
		t.charged[q] += n
	}
	return f
}

func (t *transaction) refund() {
	for q := range t.charged {
		if n := t.charged[q]; n != 0 {
			t.payer.refund(wire.Quota(q), n)
			t.charged[q] = 0
		}
	}
}

// deliverCall hands an admitted call to its target, and reports whether that worked.
func (r *router) deliverCall(t *transaction) bool {
	m := wire.Message{
		Op: wire.OpCall, Flags: t.command.Flags & (wire.Oneway | wire.Nested), Code: t.command.Code,
		Target: t.target.id, Chain: t.command.Chain,
	}
	r.passDeadline(t, &m)
	if f := r.transfer(t, &m); f != nil {
		r.fail(t, f)
		return false
	}
	m.ID = t.id
	t.post(&m, r.passMetadata(t, &m, t.stamp(&m)))
	r.unpinObjects(t)
	t.from.sent++
	t.to.received++
	r.stats.Calls++
	if t.is(wire.Oneway) {
		r.stats.OnewayCalls++
	}
	if t.is(wire.Oneway) && !t.is(wire.Credited) {
		delete(t.from.calls, t.command.ID)
		t.from.port.answer(&wire.Message{Op: wire.OpReply, ID: t.command.ID, Count: t.id, Limit: uint64(r.topUp(t))})
	}
	return true
}

// post sends m, which transfer has filled in, with t's descriptors.
func (t *transaction) post(m *wire.Message, tail []byte) {
	port, costly := t.to.port, len(t.objects)+len(t.fds)+len(t.metadata) > 0
	port.post(m, tail, t.takeFiles())
	if costly {
		t.posted = port.taken() + uint64(port.backlog())
	}
}

// holding returns the transaction that p has been given under id, if any. One that is still in the
// backlog does not count: by guessing its ID, p could have it refunded while the broker holds it.
func (p *process) holding(id uint64) *transaction {
	t := p.inbox.held[id]
	if t != nil && t.posted > 0 && t.posted > p.port.taken() {
		return nil
	}
	return t
}

// transfer makes the one copy of the payload and posts the object table; m must be posted next. What
// the buffer has no hole for is spilled, so nothing that was admitted ever sticks.
func (r *router) transfer(t *transaction, m *wire.Message) *failure {
	in := &t.to.inbox
	if len(t.payload) > 0 {
		var fits bool
		var f *failure
		if len(t.payload) <= r.sizes.MaxInBuffer() && (!t.overdrawn || in.halfFree(len(t.payload))) {
			t.block, fits = in.space.Alloc(len(t.payload))
		}
		if fits {
			r.reclaimer.use(&in.pages, t.block)
			f = t.copyPayload(t.block.In(in.buffer)[:len(t.payload)])
		} else {
			f = r.spill(t)
		}
		if f != nil {
			return f
		}
	}
	if f := r.chargeHandles(t.to, t.objects); f != nil {
		return f
	}
	if t.is(wire.Spilled) {
		m.Flags |= wire.Spilled
		r.stats.Spills++
	}
	r.stats.BytesCopied += uint64(len(t.payload))
	m.Offset, m.Size = t.block.Offset, t.command.Size
	t.id, t.payload = r.nextID(), nil
	in.held[t.id] = t
	r.postObjects(t.to, t.objects, t.tags)
	return nil
}

// mayBeHoles reports whether the payload lies where touching it could cost the broker memory.
func (t *transaction) mayBeHoles() bool {
	return t.from != nil && t.command.Offset+t.command.Size > mappedArena
}

func (t *transaction) copyPayload(to []byte) *failure {
	if !t.mayBeHoles() {
		shm.Copy(to, t.payload)
	} else if t.from.port.readArena(to, t.command.Offset) != nil {
		return failed(wire.NoResources)
	}
	return nil
}

func (r *router) spill(t *transaction) *failure {
	if t.is(wire.Credited) { // it was accepted, so no quota may fail it; credit bounds how many there are
		t.charged[wire.Descriptors]++
		t.payer.add(wire.Descriptors, 1)
	} else if f := t.chargeOne(wire.Descriptors, 1); f != nil {
		return f
	}
	payload := t.payload
	if t.mayBeHoles() {
		payload = make([]byte, len(payload))
		if f := t.copyPayload(payload); f != nil {
			return f
		}
	}
	fd, err := spill.Write(payload)
	if err != nil {
		r.log.Warn("cannot spill a parcel", t.to.attr("to"), "error", err)
		return failed(wire.NoResources)
	}
	t.fds = append(t.fds, fd)
	t.command.Flags |= wire.Spilled
	return nil
}

// reply takes p's answer to a call that it was given, through the broker or on a lane.
func (r *router) reply(p *process, m *wire.Message) error {
	var call *transaction
	if m.Lane == 0 {
		if call = p.holding(m.ID); call == nil || call.target == nil || call.is(wire.Oneway) {
			return fmt.Errorf("replied to call %d, which it does not have", m.ID)
		}
	}
	t, f, err := r.receive(p, m)
	if err != nil {
		return err
	}
	if call != nil {
		t.to, t.command.ID = call.from, call.command.ID
		delete(t.to.calls, t.command.ID)
		call.refund() // first, or a caller at its quota would lose the reply to a call that has run
	} else {
		t.to = r.laneCaller(p, m.Lane)
	}
	if t.to == nil || t.to.dead {
		r.finish(t)
	} else {
		f = r.deliverReply(t, f)
	}
	if call != nil {
		if m.Size >= callWeight && call.from.has(wire.RichLanes) && !call.is(wire.Anonymous) {
			r.warm(call.target.holders[call.from], int(m.Size/callWeight))
		}
		r.record(call, f)
		r.finish(call)
		r.unblock(p)
	}
	return nil
}

// deliverReply never waits for room, since the caller's buffer may be full of calls that wait for it.
func (r *router) deliverReply(t *transaction, f *failure) *failure {
	to := t.to
	m := wire.Message{Op: wire.OpReply, Flags: t.command.Flags & wire.IsError, ID: t.command.ID, Lane: t.command.Lane}
	ordered := m.Lane != 0 || len(t.objects) > 0
	if f == nil && (t.command.Size > 0 || len(t.objects) > 0 || len(t.fds) > 0) {
		if f = t.charge(to.account); f == nil {
			f = r.transfer(t, &m)
		}
	}
	m.Target = t.id
	switch {
	case f != nil:
		to.refuse(m.ID, m.Lane, f)
	case ordered || len(t.fds) > 0:
		t.post(&m, nil)
	default:
		to.port.answer(&m)
	}
	r.stats.Replies++
	r.unpinObjects(t)
	if t.id == 0 {
		r.finish(t)
	}
	return f
}

// free releases a oneway call or a reply.
func (r *router) free(p *process, id uint64) error {
	t := p.holding(id)
	if t == nil || t.target != nil && !t.is(wire.Oneway) {
		return fmt.Errorf("freed buffer %d, which it does not hold", id)
	}
	if t.target != nil {
		r.record(t, nil)
	}
	r.finish(t)
	r.unblock(p)
	return nil
}

// cancel withdraws a call that waits for room, or passes the wish on to its handler. A call that is
// not found has just been answered.
func (r *router) cancel(p *process, m *wire.Message) {
	if m.Lane != 0 {
		r.cancelOnLane(p, m)
		return
	}
	switch t := p.calls[m.ID]; {
	case t == nil || t.canceled:
	case t.id == 0:
		to := t.to
		t.share.withdraw(t)
		r.fail(t, failed(wire.Canceled))
		r.unblock(to)
	default:
		t.canceled = true
		t.to.post(&wire.Message{Op: wire.OpCancel, ID: t.id, Code: m.Code})
	}
}

// abandonCalls cancels what a dead process was waiting for. Its accepted oneway calls still run.
func (r *router) abandonCalls(p *process) {
	for _, t := range p.calls {
		if t.id == 0 { // all at once, or withdrawing one would let the next in
			t.share.waiting = nil
		}
	}
	for id, t := range p.calls {
		if t.id == 0 {
			r.fail(t, failed(wire.Canceled))
		} else {
			r.cancel(p, &wire.Message{ID: id})
		}
	}
}

// fail ends a call that will get no reply.
func (r *router) fail(t *transaction, f *failure) {
	if (t.id == 0 || !t.is(wire.Oneway)) && !t.is(wire.Credited) {
		delete(t.from.calls, t.command.ID)
		t.from.refuse(t.command.ID, 0, f)
	}
	r.record(t, f)
	r.finish(t)
}

// finish lets go of all that t holds, and of t.
func (r *router) finish(t *transaction) {
	if len(t.fds) > 0 {
		r.closer.Discard(t.fds)
	}
	r.unpinObjects(t)
	if t.target != nil {
		r.unpin(t.target)
	}
	if t.to != nil {
		t.to.inbox.remove(t)
		if !t.to.dead {
			r.reclaimer.free(&t.to.inbox.pages, t.block, r.now)
		}
	}
	t.refund()
	if *t = (transaction{metadata: emptied(t.metadata)}); len(r.spare) < 256 {
		r.spare = append(r.spare, t)
	}
}

func (r *router) newTransaction() *transaction {
	last := len(r.spare) - 1
	if last < 0 {
		return &transaction{started: r.now}
	}
	t := r.spare[last]
	r.spare, t.started = r.spare[:last], r.now
	return t
}

func (r *router) unpinObjects(t *transaction) {
	r.unpin(t.objects...)
	t.objects = nil
}

func (t *transaction) takeFiles() (fds []int) {
	fds, t.fds = t.fds, nil
	return fds
}

func (r *router) record(t *transaction, f *failure) {
	entry := r.describe(t, report.Done)
	r.remember(&entry, f)
}
