package lane

import (
	"sync/atomic"
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

type testPin struct {
	drops   atomic.Int32
	fetched func()
}

func (p *testPin) Object() parcel.Object {
	if p.fetched != nil {
		p.fetched()
	}
	if p.drops.Load() > 0 {
		return nil
	}
	return p
}

func (*testPin) IsAlive() bool { return true }

func (p *testPin) Drop() { p.drops.Add(1) }

// name lets the client send tag.
func (p *pair) name(tag wire.Tag) *testPin {
	pin := new(testPin)
	opened, _ := p.server.Names().Open(tag, pin)
	Equal(p.t, "opened", opened, true)
	return pin
}

func TestOnlyAnOpenNameTakesTheLane(t *testing.T) {
	p := newPair(t)
	p.refuses(tagged(0))
	p.refuses(tagged(1))
	pin := p.name(1)
	p.refuses(tagged(1 + wire.LaneNames))
	Equal(t, "a refusal wrote a record", p.server.in.ring.Ready(), false)
	p.send(1, tagged(1))
	a, _ := p.next()
	Equal[any](t, "object", a.Objects[0], pin)
	a.Free()

	Equal(t, "closed at once", p.server.Names().Close(1, pin), true)
	p.refuses(tagged(1))
	Equal(t, "a closed name has an object", p.server.Names().use(1), nil)
}

func TestAUseInFlightKeepsThePin(t *testing.T) {
	p := newPair(t)
	pin := p.name(1)
	p.send(1, tagged(1))
	p.send(2, tagged(1))
	Equal(t, "closed at once", p.server.Names().Close(1, pin), false)
	p.refuses(tagged(1))
	for drops := range int32(2) {
		a, _ := p.next()
		Equal[any](t, "object", a.Objects[0], pin)
		Equal(t, "drops", pin.drops.Load(), drops)
		a.Free()
	}
}

func TestTheObjectIsFetchedBeforeItsUseIsCounted(t *testing.T) {
	p := newPair(t)
	pin := p.name(1)
	p.send(1, tagged(1))
	pin.fetched = func() { Equal(t, "closed while the object was fetched", p.server.Names().Close(1, pin), false) }
	p.wantRan(1)
	Equal(t, "drops", pin.drops.Load(), 1)
}

func TestANameMakesWayOnlyWhenNoUseIsInFlight(t *testing.T) {
	p := newPair(t)
	const rival = 1 + wire.LaneNames
	names, first := p.server.Names(), p.name(1)
	opened, _ := names.Open(1, new(testPin))
	Equal(t, "opened twice", opened, false)
	p.send(1, tagged(1))
	opened, _ = names.Open(rival, new(testPin))
	Equal(t, "opened over a use in flight", opened, false)
	p.wantRan(1)
	Equal(t, "drops", first.drops.Load(), 1)

	second, third := p.name(rival), new(testPin)
	_, displaced := names.Open(1, third)
	Equal[Pin](t, "displaced", displaced, second)
	Equal(t, "a displaced pin closed its successor", names.Close(rival, second), false)
	p.send(2, tagged(1))

	p.end()
	Equal(t, "drops at the end", third.drops.Load(), 1)
	opened, _ = names.Open(2, new(testPin))
	Equal(t, "opened after the end", opened, false)
}

func TestAVoidRecordGivesClaimsBack(t *testing.T) {
	p := newPair(t)
	names, first, second := p.server.Names(), p.name(1), p.name(2)
	asked := 0
	p.c.Tag = func(o parcel.Object) wire.Tag {
		if asked++; asked == 4 { // both were open, and the first has been claimed
			names.Close(2, second)
		}
		return wire.Tag(o.(tagged))
	}
	p.refuses(tagged(1), tagged(2), File(t), inBuffer)
	Equal(t, "closed with a claim out", names.Close(1, first), false)
	p.wantRan()
	Equal(t, "drops", first.drops.Load(), 1)
	p.send(1)
	p.wantRan(1)
}
