package refs

import (
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestAnExportStaysForSendingsCallsAndUsesInFlight(t *testing.T) {
	for last := range 3 {
		f := newFixture(t)
		own, name := object.NewLocal(&object.Local{Server: f}), &oneName{inFlight: true}
		id := own.Local().ID()
		f.Send(own)
		f.Send(own)
		f.Returned(id, 1) // has crossed the second
		Equal(t, "sent home", f.Unwrap(f.Import([]wire.Object{{ID: id, Flags: wire.Tag(1).Flags()}}, name)[0]), own)
		ends := []func(){func() { f.Returned(id, 1) }, f.Hold(id).Drop, name.pin.Drop}
		for i := range ends {
			Equal(t, "unreferenced too soon", f.unreferenced, 0)
			ends[(last+1+i)%len(ends)]()
		}
		Equal(t, "unreferenced", f.unreferenced, 1)
		Equal(t, "a late hold", f.Hold(id), nil)
	}
}

func TestAnObjectIsUnreferencedWhenItsLastConnectionLetsGo(t *testing.T) {
	f, other := newFixture(t), newFixture(t)
	own := object.NewLocal(&object.Local{Server: f})
	f.Send(own)
	other.Send(own)
	f.Returned(own.Local().ID(), 1)
	Equal(t, "unreferenced too soon", f.unreferenced, 0)
	other.Returned(own.Local().ID(), 1)
	Equal(t, "unreferenced", f.unreferenced, 1)
}
