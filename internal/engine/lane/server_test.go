package lane

import (
	"context"
	"testing"
	"time"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

func TestCancelFindsACallThatIsStillInTheRing(t *testing.T) {
	for deadlinePassed, want := range map[bool]error{false: context.Canceled, true: context.DeadlineExceeded} {
		p, head := newPair(t), wire.LaneRecord{Handle: handle}
		answer := p.begin(t.Context(), &head)
		p.paused.Lock()
		p.server.Cancel(head.ID, deadlinePassed)
		p.paused.Unlock()
		p.wantRan()
		p.wantFailure(Receive(t, answer), want)
	}
}

func TestRevokeLetsEarlierCallsRunAndKeepsTheirObject(t *testing.T) {
	p, finish := newPair(t), make(chan struct{})
	p.handler = func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error {
		<-finish
		return nil
	}
	p.send(1)
	p.server.Revoke(handle)
	Equal(t, "drops while a call runs", p.drops.Load(), 0)
	close(finish)
	p.wantRan(1)
	Equal(t, "drops", p.drops.Load(), 1)
	p.wantFailure(p.call(), fault.ErrBadHandle)
}

func TestOnlyAGrantedHandleCanBeCalled(t *testing.T) {
	p := newPair(t)
	p.call().Discard()
	answer := p.begin(t.Context(), &wire.LaneRecord{Handle: notGranted})
	p.wantRan(0)
	p.wantFailure(Receive(t, answer), fault.ErrBadHandle)

	p.end()
	dropped := false
	Equal(t, "granted after the end", p.server.Grant(notGranted, p.local, func() { dropped = true }), false)
	Equal(t, "dropped", dropped, true)
}

// brokered is the Route of a call that did not come by the lane.
type brokered struct{ serve.Route }

func (brokered) Done(c *serve.Call) { c.Discard() }

func (p *pair) admitBrokered(code uint32, number uint64) {
	from := p.server.link.Origin
	from.Route = brokered{}
	c := serve.New(&from)
	c.Begin(p.local, &serve.Header{Code: code, Flags: wire.Oneway}, nil)
	if p.server.AdmitOneway(c, number) {
		c.Start()
	}
}

func TestOnewayOrderHoldsAcrossBothRoutes(t *testing.T) {
	for name, readFirst := range map[string]bool{"the lane is read first": true, "the broker is": false} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			p.send(1)
			p.route.Accepted(20)
			p.route.Accepted(10) // an answer that was seen late
			p.send(4)
			p.send(5)
			if readFirst {
				p.server.Drain()
			}
			p.admitBrokered(2, 10)
			p.admitBrokered(3, 20)
			p.send(6)
			p.wantRan(1, 2, 3, 4, 5, 6)
		})
	}
}

func TestAHeldCallHoldsUpNoTwoWayCallAndRunsAtTheEnd(t *testing.T) {
	p := newPair(t)
	p.route.Accepted(1) // is lost with the broker
	p.send(1)
	p.call().Discard()
	p.end()
	p.wantRan(0, 1)
}

func TestEndRunsAcceptedCallsAndCancelsTheRest(t *testing.T) {
	p := newPair(t)
	p.send(1)
	answer := p.begin(t.Context(), &wire.LaneRecord{Handle: handle, Code: 2})
	p.paused.Lock()
	p.server.End(true, wire.ServerClosing)
	p.paused.Unlock()
	p.wantRan(1)
	p.wantFailure(Receive(t, answer), context.Canceled)
}

func TestACallThatExpiredInTheRingDoesNotRun(t *testing.T) {
	p := newPair(t)
	p.s.Epoch = time.Now().Add(-time.Hour)
	answer := p.begin(t.Context(), &wire.LaneRecord{Handle: handle, Deadline: int64(time.Minute)})
	p.wantRan()
	p.wantFailure(Receive(t, answer), context.DeadlineExceeded)
}

func TestAClientThatIgnoresTheWindowLosesItsLane(t *testing.T) {
	p := newPair(t)
	for range wire.LaneWindow + 1 {
		p.client.forge(wire.Bytes(&wire.LaneRecord{Handle: handle, Flags: wire.Oneway, Chain: 1}))
	}
	p.server.Drain()
	Equal(t, "messages to the broker", len(p.s.posts), 1)
	Equal(t, "message", <-p.s.posts, wire.OpLaneFault)
	Receive(t, p.s.gone)
	Equal(t, "calls that ran", len(p.ran), wire.LaneWindow)
}

// BenchmarkSerialPart is what a 64-byte call does under its lane's locks: it is read, its reply is written,
// and it is struck off. However many workers there are, one client's calls pass through that one by one.
func BenchmarkSerialPart(b *testing.B) {
	p := newPair(b)
	l, request, payload := p.server, p.draft(60), make([]byte, 64)
	defer request.Free()
	waiting := 0
	for b.Loop() {
		if waiting == 0 {
			b.StopTimer()
			for _, err := p.client.in.ring.TryNext(); err == nil; _, err = p.client.in.ring.TryNext() {
			}
			for p.client.in.ring.Release(); waiting < wire.LaneWindow/2; waiting++ {
				Check(b, p.client.write(&p.route, &wire.LaneRecord{ID: 1, Handle: handle}, request))
			}
			b.StartTimer()
		}
		waiting--
		c := l.take(true).(*serve.Call)
		c.Reply.Data = payload
		Check(b, (*serverRoute)(l).Reply(c, 0, nil))
		(*serverRoute)(l).Done(c)
	}
}
