package refs

import (
	"context"
	"fmt"
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/lane"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// A fixture is a table whose collector is the test, and all that the table is connected to.
type fixture struct {
	*Table
	Handler
	t            *testing.T
	proxies      []*Proxy // one for each object that has been made
	releases     []string
	unreferenced int
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t}
	f.Table = New(f, f, 1<<20, nil)
	f.whenDropped = func(_ *object.Object, p *Proxy) { f.proxies = append(f.proxies, p) }
	return f
}

type entry struct{ *object.Object }

func (entry) IsAlive() bool { return true }

type target struct {
	*Proxy
	caller
}

// caller is the half of a target that a table never uses.
type caller interface {
	NewRequest() *parcel.Parcel
	Call(context.Context, uint32, *parcel.Parcel, wire.Flags) (*parcel.Parcel, error)
}

func (*fixture) Wrap(o *object.Object) parcel.Object   { return entry{o} }
func (*fixture) Unwrap(o parcel.Object) *object.Object { return o.(entry).Object }
func (*fixture) NewTarget(p *Proxy) object.Target      { return target{Proxy: p} }
func (f *fixture) Unreferenced()                       { f.unreferenced++ }

func (*fixture) Ended(uint64) {}

func (f *fixture) Post(m *wire.Message) {
	f.releases = append(f.releases, fmt.Sprint(m.Target, "x", m.Count))
	for _, p := range f.proxies {
		if p.ID == m.Target && p.Route.Lane() != nil {
			f.t.Error("a handle was released before it left its lane")
		}
	}
}

// wantReleases takes a handle and a count for each, such as "5x2".
func (f *fixture) wantReleases(want ...string) {
	f.t.Helper()
	Equal(f.t, "releases", fmt.Sprint(f.releases), fmt.Sprint(want))
}

// deliver brings handle id, from a sender whose tag for it is 1.
func (f *fixture) deliver(id uint64, names Names) *object.Object {
	return f.Unwrap(f.Import([]wire.Object{{ID: id, Flags: wire.IsHandle | wire.Tag(1).Flags()}}, names)[0])
}

// oneName has room for one name.
type oneName struct {
	pin      lane.Pin
	inFlight bool
}

func (n *oneName) Open(_ wire.Tag, pin lane.Pin) (bool, lane.Pin) {
	old := n.pin
	n.pin = pin
	return true, old
}

func (n *oneName) Close(wire.Tag, lane.Pin) bool { return !n.inFlight }

func TestANameAloneKeepsNothing(t *testing.T) {
	f := newFixture(t)
	name := new(oneName)
	f.deliver(5, name).Target().Release()
	f.wantReleases("5x1")
	Equal(t, "the pin's object", name.pin.Object(), nil)
	name.pin.Drop()
	f.wantReleases("5x1")
}

func TestAUseInFlightKeepsAReleasedHandle(t *testing.T) {
	f := newFixture(t)
	name := &oneName{inFlight: true}
	old := f.deliver(5, name)
	old.Target().Release()
	again := f.Unwrap(name.pin.Object())
	name.pin.Drop()
	old.Target().Release()
	f.wantReleases()
	WantErr(t, old.Target().Life().Err(), fault.ErrReleased)
	Check(t, again.Target().Life().Err())
	again.Target().Release()
	f.wantReleases("5x1")
}

func TestADisplacedPinLetsItsHandleGo(t *testing.T) {
	f := newFixture(t)
	name := &oneName{inFlight: true}
	f.deliver(5, name).Target().Release()
	f.deliver(6, name)
	f.wantReleases("5x1")
}

func TestEndKillsProxiesAndTakesExportsBack(t *testing.T) {
	f := newFixture(t)
	before, own := f.deliver(5, nil), object.NewLocal(&object.Local{Server: f})
	f.Send(own)
	f.End(fault.ErrBrokerGone)
	f.Send(own)
	Equal(t, "unreferenced", f.unreferenced, 1)
	Equal(t, "exporting", f.Exporting(), false)
	for _, o := range []*object.Object{before, f.deliver(6, nil)} {
		WantErr(t, o.Target().Life().Err(), fault.ErrBrokerGone)
	}
}
