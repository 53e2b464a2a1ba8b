package session

import (
	"context"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// A local object that forwards to another dies with that one, although this process lives. Android's protocol
// has no message for that, so a root's death ends its session. A peer of this project's is told of any other.

// watchRoot has the session end with its root.
func (s *Session) watchRoot(root *binder.Object) {
	origin := (*object.Object)(root).Local().Origin
	if origin == nil {
		return
	}
	context.AfterFunc(s.caller.Lifetime, origin.Target().Life().OnEnd(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patienceAfterPeer) // for the replies that it has given
		defer cancel()
		_ = s.Shutdown(ctx) // it aborts what is left
	}))
}

// watch needs the lock. It follows the export of n.
func (s *Session) watch(n *node) {
	if origin := n.Local.Local().Origin; origin != nil && n.Unwatch == nil && s.greeted() {
		n.Unwatch = origin.Target().Life().OnEnd(func() { s.announceDeath(n) })
	}
}

// announceDeath sends the object itself, since its address could overtake the message that first brings it.
func (s *Session) announceDeath(n *node) {
	s.mu.Lock()
	held := n.Sent() > 0
	s.mu.Unlock()
	if held {
		req := s.newParcel()
		binder.WriteObject(req, (*binder.Object)(n.Local))
		reply, _ := s.call(s.caller.Lifetime, wish{}, wire.Obituary, req) // with no connection, the peer learns of it by calling
		reply.Release()
	}
}

// hearOfDeath serves the call that announceDeath makes.
func (s *Session) hearOfDeath(req *parcel.Parcel) error {
	p, ok := (*object.Object)(binder.ReadObject(req)).Target().(*proxy)
	if !ok {
		return wire.BadValue
	}
	p.life.End(wire.DeadObject)
	collect.Soon() // this may have been all that held it
	return nil
}
