package refs

import (
	"runtime"
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/lane"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestOneHandleIsOneProxyAndOneRelease(t *testing.T) {
	f := newFixture(t)
	o := f.deliver(5, nil)
	Equal(t, "the second delivery", f.deliver(5, nil), o)
	o.Target().Release()
	Check(t, f.deliver(5, nil).Target().Life().Err())
	o.Target().Release()
	f.wantReleases("5x2")
}

func TestAHandleThatArrivesAgainBeforeItsCleanUpStays(t *testing.T) {
	f := newFixture(t)
	drop := func() {
		Eventually(t, "the object is collected", func() bool {
			runtime.GC()
			return f.Proxy(5) == nil
		})
	}
	f.deliver(5, nil)
	drop()
	again := f.deliver(5, nil)
	f.proxies[0].collected()
	f.wantReleases()
	Check(t, again.Target().Life().Err())
	runtime.KeepAlive(again)
	drop()
	f.proxies[1].collected()
	f.wantReleases("5x2")
}

func TestAHandleLeavesItsLaneBeforeItsReleaseIsPosted(t *testing.T) {
	f := newFixture(t)
	o, l := f.deliver(5, nil), new(lane.Client)
	f.Route(5, 1, l)
	Equal(t, "lane", f.proxies[0].Route.Lane(), l)
	o.Target().Release() // Post looks
	f.wantReleases("5x1")
}

func TestARouteThatCrossesAReleaseIsIgnored(t *testing.T) {
	f := newFixture(t)
	f.deliver(5, nil).Target().Release()
	f.Route(5, 1, new(lane.Client))
	f.deliver(5, nil) // the broker has yet to see the release, and counts 2
	f.Route(5, 2, new(lane.Client))
	Equal(t, "lane", f.proxies[1].Route.Lane(), nil)
}

func TestTheContextManagerIsNeverReleasedButIsReplaced(t *testing.T) {
	f := newFixture(t)
	first := f.ContextManager()
	first.Target().Release()
	f.wantReleases()
	f.Kill(wire.ContextHandle)
	WantErr(t, first.Target().Life().Err(), fault.ErrDeadObject)
	Check(t, f.ContextManager().Target().Life().Err())
}
