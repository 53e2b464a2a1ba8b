package lane

import (
	"bytes"
	"context"
	"testing"

	"github.com/gobinder/gobinder/internal/engine/calls"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

func TestParcelsOfEverySizeGoBothWays(t *testing.T) {
	p := newPair(t)
	p.handler = func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
		reply.WriteBytes(req.ViewBytes())
		return req.Err()
	}
	p.server.Start()
	for range 3 {
		for _, size := range []int{0, wire.MaxLaneInline - 4, wire.MaxLaneInline, inBuffer, inRegion} {
			a, done := p.client.Call(t.Context(), &p.route, &wire.LaneRecord{Handle: handle}, p.draft(size))
			Equal(t, "the lane took the call", done, true)
			reply := p.open(a)
			Equal(t, "views are copies", a.Reply.Volatile, size >= wire.MaxLaneInline)
			Equal(t, "the echo is right", bytes.Equal(reply.ReadBytes(), pattern(size)), true)
			reply.Release()
		}
	}
}

func TestLeaveWaitsForAWriteThatHasBegun(t *testing.T) {
	p := newPair(t)
	p.name(1)
	var inRing <-chan bool
	p.c.Tag = func(parcel.Object) wire.Tag { // is asked in the middle of the write
		if inRing == nil {
			inRing = Go(func() bool {
				p.route.Leave()
				return p.server.in.ring.Ready()
			})
			Eventually(t, "Leave waits or returns", func() bool { return len(inRing) > 0 || Blocked("(*Route).Leave") })
		}
		return 1
	}
	p.send(1, tagged(1))
	Equal(t, "the call was in the ring when Leave returned", Receive(t, inRing), true)
	p.refuses() // though its sender had chosen the lane before
}

func TestASenderHearsThatTheServerNoLongerReads(t *testing.T) {
	for closed, want := range map[uint32]error{wire.ServerClosing: fault.ErrDeadObject, wire.ServerLostBroker: fault.ErrBrokerGone} {
		p := newPair(t)
		p.server.End(true, closed)
		done, err := p.client.Send(t.Context(), &p.route, &wire.LaneRecord{Handle: handle, Flags: wire.Oneway}, p.draft())
		Equal(t, "done", done, true)
		WantErr(t, err, want)
	}
}

func TestClosedIsSetBeforeTheLastLook(t *testing.T) {
	p := newPair(t)
	var closed uint32
	p.name(1).fetched = func() { closed = p.client.state.Closed.Load() }
	p.send(1, tagged(1))
	p.server.End(true, wire.ServerClosing)
	Equal(t, "the word while the ring was read", closed, wire.ServerClosing)
}

func TestOnewayCallsStayWithTheBrokerWhileOneIsInDoubt(t *testing.T) {
	p := newPair(t)
	settle := p.route.Unsettle()
	p.refuses()
	settle()
	p.send(1)
}

func TestAFullWindow(t *testing.T) {
	p := newPair(t)
	for range wire.LaneWindow {
		p.send(1)
	}
	p.refuses()

	d, head := p.draft(), wire.LaneRecord{Handle: handle, Flags: wire.Oneway}
	done, err := p.client.Send(t.Context(), &p.route, &head, d)
	Equal(t, "a sender stays with a stalled server", done || err != nil, false)

	p.client.turn <- struct{}{} // another sender waits
	ctx, cancel := context.WithCancel(t.Context())
	sent := Go(func() error {
		_, err := p.client.Send(ctx, &p.route, &head, d)
		return err
	})
	cancel()
	WantErr(t, Receive(t, sent), context.Canceled)

	p.serveAll()
	p.send(1)
}

func TestARetiredLaneWaitsForItsLastReply(t *testing.T) {
	p := newPair(t)
	ctx, cancel := context.WithCancel(t.Context())
	answer := p.begin(ctx, &wire.LaneRecord{Handle: handle})
	cancel()
	WantErr(t, Receive(t, answer).Err, context.Canceled)
	Equal(t, "message", Receive(t, p.c.posts), wire.OpCancel)

	p.client.Retire()
	Equal(t, "message", Receive(t, p.c.posts), wire.OpLaneStopped)
	p.refuses()
	Equal(t, "the route's lane", p.route.Lane(), nil)
	Equal(t, "messages before the reply", len(p.c.posts), 0)
	p.server.Drain()
	Equal(t, "message", Receive(t, p.c.posts), wire.OpLaneDone)
}

func TestAReplyOutlivesItsLane(t *testing.T) {
	for _, size := range []int{inBuffer, inRegion} {
		p := newPair(t)
		p.handler = func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
			reply.WriteBytes(pattern(size))
			return nil
		}
		reply := p.open(p.call())
		p.end()
		Equal(t, "the reply is whole", bytes.Equal(reply.ReadBytes(), pattern(size)), true)
		reply.Release()
	}
}

func TestAReplyThatTheLaneCannotCarryGoesThroughTheBroker(t *testing.T) {
	p := newPair(t)
	p.handler = func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
		reply.WriteObject(tagged(1))
		return nil
	}
	Equal(t, "answer", p.call(), calls.Answer{Count: viaBroker})
}

func TestAFaultyReplyFailsTheCallAndStopsTheLane(t *testing.T) {
	p := newPair(t)
	answer := p.begin(t.Context(), &wire.LaneRecord{Handle: handle})
	p.server.forge(wire.Bytes(&wire.LaneRecord{ID: 1 << 32, Flags: wire.InBuffer, Offset: sizes.Buffer / 2, Size: 1}))
	WantErr(t, Receive(t, answer).Err, fault.ErrProtocol)
	Equal(t, "message", Receive(t, p.c.posts), wire.OpLaneFault)
	p.refuses()
}
