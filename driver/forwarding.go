package driver

import (
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

var anonymousGroups = []byte(wire.AnonymousGroups)

// stamp writes the caller of t into m, and returns the tail that goes with it.
func (t *transaction) stamp(m *wire.Message) []byte {
	if !t.is(wire.Anonymous) {
		return t.from.stamp(m)
	}
	m.Peer, m.PID, m.UID, m.GID = t.from.id|wire.AnonymousPeer, 0, identity.Unknown, identity.Unknown
	return anonymousGroups
}

// endNode carries out OpEndNode. A node that is not found has just been released, or is yet to be sent.
// The context manager's object ends only with its process.
func (r *router) endNode(p *process, id uint64) {
	if n := p.nodes[id]; n != nil && n != r.context {
		n.end()
	}
}

// end tells every holder that n is dead, once.
func (n *node) end() {
	if n.ended {
		return
	}
	n.ended = true
	for q, ref := range n.holders {
		q.post(&wire.Message{Op: wire.OpDead, Target: ref.handle})
	}
}

func (n *node) isDead() bool { return n.ended || n.owner.dead }
