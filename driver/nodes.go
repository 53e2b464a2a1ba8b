package driver

import (
	"fmt"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
)

// A node is an object that its owner has sent out.
//
// References are counted in sendings, so that messages may cross. The owner counts how often it sent
// the object and the broker how often it saw it; the broker counts how often it delivered a handle
// and the holder how often it got it. A release gives back a count, and only zero means gone.
type node struct {
	id      uint64
	owner   *process
	flags   wire.ObjectFlags
	ended   bool // its owner has declared it dead
	seen    uint64
	pins    int // transactions that name it
	holders map[*process]*ref
	watcher *ref // hears once when the first other holder comes or the last goes
}

// A ref is one process's handle to a node. Handles are never reused.
type ref struct {
	handle    uint64
	holder    *process
	node      *node
	delivered uint64

	calls int // since heat began
	heat  time.Time
	lane  *lane
	grant uint64

	credit int // oneway calls accepted in advance
}

// resolve returns p's ref for handle, or why there is none.
func (r *router) resolve(p *process, handle uint64) (*ref, *failure) {
	switch ref := p.refs[handle]; {
	case ref != nil:
		return ref, nil
	case handle != wire.ContextHandle:
		return nil, failed(wire.BadHandle)
	case r.context == nil:
		return nil, failed(wire.Dead)
	}
	p.account.add(wire.Handles, 1) // everyone may reach the context manager
	return r.addRef(p, r.context), nil
}

// pinObjects turns the table that p sent into pinned nodes. It goes through all of it even after a
// failure, because the owner has counted each of its objects as sent.
func (r *router) pinObjects(p *process) (nodes []*node, first *failure) {
	for _, o := range p.objects {
		n, f := r.nodeFor(p, o)
		if f == nil {
			n.pins++
			nodes = append(nodes, n)
		} else if first == nil {
			first = f
		}
	}
	p.objects = nil
	return nodes, first
}

func (r *router) nodeFor(p *process, o wire.Object) (*node, *failure) {
	if o.Flags&wire.IsHandle != 0 {
		ref, f := r.resolve(p, o.ID)
		if f != nil {
			return nil, f
		}
		return ref.node, nil
	}
	n := p.nodes[o.ID]
	if n == nil {
		if f := p.account.charge(wire.Nodes, 1); f != nil {
			p.post(&wire.Message{Op: wire.OpNodeReleased, Target: o.ID, Count: 1})
			return nil, f
		}
		n = &node{id: o.ID, owner: p, flags: o.Flags, holders: map[*process]*ref{}}
		p.nodes[o.ID] = n
	}
	n.seen++
	return n, nil
}

func (r *router) unpin(nodes ...*node) {
	for _, n := range nodes {
		n.pins--
		r.settle(n)
	}
}

// settle forgets a node that nothing refers to, and tells its owner.
func (r *router) settle(n *node) {
	if n.pins > 0 || len(n.holders) > 0 || n.owner.dead {
		return
	}
	delete(n.owner.nodes, n.id)
	n.owner.account.refund(wire.Nodes, 1)
	n.owner.post(&wire.Message{Op: wire.OpNodeReleased, Target: n.id, Count: n.seen})
}

// chargeHandles charges p for the handles that delivering nodes will make.
func (r *router) chargeHandles(p *process, nodes []*node) *failure {
	if len(nodes) == 0 {
		return nil
	}
	fresh := map[*node]bool{}
	for _, n := range nodes {
		if n.owner != p && n.holders[p] == nil {
			fresh[n] = true
		}
	}
	return p.account.charge(wire.Handles, int64(len(fresh)))
}

// postObjects gives p the table of a parcel, in its own terms. The handles are charged already.
func (r *router) postObjects(p *process, nodes []*node, tags []wire.Tag) {
	if len(nodes) == 0 {
		return
	}
	table := make([]wire.Object, len(nodes))
	var watched []*node
	for i, n := range nodes {
		if n.owner == p {
			table[i] = wire.Object{ID: n.id}
			continue
		}
		ref := n.holders[p]
		if ref == nil {
			ref = r.addRef(p, n)
			watched = append(watched, n)
		}
		ref.delivered++
		table[i] = wire.Object{ID: ref.handle, Owner: n.owner.id, Flags: wire.IsHandle}
		if n.isDead() {
			table[i].Flags |= wire.IsDead
		}
	}
	for i := 0; i < len(table) && p.has(wire.RichLanes); i++ {
		table[i].Flags |= tags[i].Flags()
	}
	// Before the table, since nothing may come between it and its parcel.
	for _, n := range watched {
		n.tellWatcher(2)
	}
	for tail := range wire.ObjectTails(table) {
		p.port.post(&wire.Message{Op: wire.OpObjects}, tail, nil)
	}
}

func (r *router) addRef(p *process, n *node) *ref {
	ref := &ref{handle: wire.ContextHandle, holder: p, node: n}
	if n != r.context {
		p.lastHandle++
		ref.handle = p.lastHandle
	}
	p.refs[ref.handle], n.holders[p] = ref, ref
	return ref
}

func (r *router) release(p *process, handle, count uint64) error {
	ref := p.refs[handle]
	if ref == nil || handle == wire.ContextHandle || count == 0 || count > ref.delivered {
		return fmt.Errorf("released handle %d %d times, more than it was given", handle, count)
	}
	// Even if deliveries remain, they will make a new proxy, which knows of no lane or credit.
	r.revoke(ref)
	r.addCredit(ref, -ref.credit)
	if ref.delivered -= count; ref.delivered == 0 {
		r.dropRef(ref)
	}
	return nil
}

func (r *router) dropRef(ref *ref) {
	n := ref.node
	r.addCredit(ref, -ref.credit)
	delete(ref.holder.refs, ref.handle)
	delete(n.holders, ref.holder)
	ref.holder.account.refund(wire.Handles, 1)
	if n.watcher == ref {
		n.watcher = nil
	}
	n.tellWatcher(1)
	r.settle(n)
}

// killNodes tells every holder of p's objects that they are dead. The handles stay until released.
func (r *router) killNodes(p *process) {
	if r.context != nil && r.context.owner == p {
		n := r.context
		r.context = nil
		for _, q := range r.processes {
			if ref := q.refs[wire.ContextHandle]; ref != nil && ref.node == n {
				r.dropRef(ref)
			}
			q.post(&wire.Message{Op: wire.OpDead, Target: wire.ContextHandle})
		}
	}
	for _, n := range p.nodes {
		n.end()
	}
	p.account.refund(wire.Nodes, int64(len(p.nodes)))
	p.nodes = nil
}

func (r *router) claimContext(p *process, id uint64) error {
	if len(p.objects) != 1 || p.objects[0].Flags&wire.IsHandle != 0 {
		return fmt.Errorf("claimed the context with %d objects, expected one of its own", len(p.objects))
	}
	nodes, f := r.pinObjects(p)
	switch {
	case f != nil:
	case r.context != nil:
		f = failed(wire.ContextTaken)
	case !p.privileged() || len(nodes[0].holders) > 0: // a holder would come to have two handles to it
		f = failed(wire.Denied)
	default:
		r.context = nodes[0] // and stays pinned
		p.account.makeExempt()
		p.answer(id, 0)
		return nil
	}
	r.unpin(nodes...)
	p.refuse(id, 0, f)
	return nil
}

// holders tells the context manager how many others hold an object, and may set a watch on that.
func (r *router) holders(p *process, m *wire.Message) {
	ref, f := r.resolve(p, m.Target)
	if r.context == nil || r.context.owner != p {
		f = failed(wire.Denied)
	}
	if f != nil {
		p.refuse(m.ID, 0, f)
		return
	}
	if m.Op == wire.OpWatchHolders {
		ref.node.watcher = ref
	}
	p.answer(m.ID, uint64(len(ref.node.holders)-1))
}

// tellWatcher fires the watch if the node now has the given number of holders, the watcher included.
// It fires once, so that holders who come and go cannot bury a slow watcher.
func (n *node) tellWatcher(holders int) {
	if w := n.watcher; w != nil && len(n.holders) == holders {
		n.watcher = nil
		w.holder.post(&wire.Message{Op: wire.OpHoldersChanged, Target: w.handle})
	}
}
