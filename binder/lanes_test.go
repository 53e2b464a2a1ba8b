package binder_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
)

func (r *rig) echoMany(o *binder.Object, n int) {
	r.t.Helper()
	for i := range n {
		must(r.t, echo(r.ctx, o, pattern(i*50, i)))
	}
}

// lanesWith returns how many lanes join p to the test's connections.
func (r *rig) lanesWith(p *remote) (n int) {
	for _, lane := range r.state(p).Lanes {
		if lane.Server.PID == p.PID() {
			n++
		}
	}
	return n
}

func TestCallsTakeTheirRoute(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, calls := r.start(), 0
		brokered, onLanes := r.routes(func() {
			r.underTraffic(func() {
				r.echoMany(p.obj, 100)
				calls += 100
			})
		})
		if r.route != bindertest.Churn { // where a lane's last call can miss the count
			wantEqual(t, "calls counted", brokered+onLanes, calls)
		}
		wantEqual(t, "some were brokered", brokered > 0, r.route != bindertest.Lanes)
		wantEqual(t, "some took a lane", onLanes > 0, r.route != bindertest.Brokered)

		brokered, _ = r.routes(func() {
			r.do(p.obj, opNothing, token())
			r.do(p.obj, opNothing, token())
		})
		wantEqual(t, "brokered calls with an object that is new to the receiver", brokered, 2)
	})
}

func TestLaneNeedsNoBroker(t *testing.T) {
	onRoute(t, bindertest.Lanes, nil, func(t *testing.T, r *rig) {
		p := r.start()
		r.Broker().Stop()
		r.echoMany(p.obj, 100)
		must(t, echo(r.ctx, p.obj, pattern(1<<20, 0)))
		r.wantInOrder(p, 0)
		r.Broker().Continue()
	}, bindertest.SeparateBroker())
}

func TestLanesCanBeRefused(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		for name, o := range map[string]*binder.Object{
			"the object": r.newObject(p, refusesLanes),
			"the server": r.startCold(bindertest.Args("-no-lanes")).obj,
			"the client": r.find(r.Connect(binder.WithoutLanes()), p),
		} {
			brokered, _ := r.routes(func() { r.echoMany(o, 100) })
			wantEqual(t, "brokered calls when "+name+" refuses lanes", brokered, 100)
		}
		r.echoMany(p.obj, 10)
	})
}

func TestLaneOpensWhenBusyAndRetiresWhenIdle(t *testing.T) {
	const defaults bindertest.Route = 0
	onRoute(t, defaults, nil, func(t *testing.T, r *rig) {
		p := r.startCold()
		r.echoMany(p.obj, 3)
		wantEqual(t, "lanes after a few calls", r.Report().Stats.LanesOpened, 0)
		mappings := func() int { return len(sharedMappings(p.PID())) }
		before := mappings()
		for range 2 {
			r.warm(p.obj)
			eventually(t, "lanes", 0, func() int { return r.Report().Stats.Lanes })
			eventually(t, "the server's mappings", before, mappings)
		}
	}, bindertest.WithConfig(host.Config{Lanes: driver.Lanes{Idle: 50 * time.Millisecond}}))
}

func TestLanesAreBounded(t *testing.T) {
	config := host.Config{}
	config.PerProcess.Lanes = 2
	onRoute(t, bindertest.Lanes, nil, func(t *testing.T, r *rig) {
		for range 3 {
			r.echoMany(r.startCold().obj, 100)
		}
		wantEqual(t, "the client's lanes", len(r.ownState().Lanes), 2)
	}, bindertest.WithConfig(config))
}

// Without futex_waitv, a server takes fewer lanes than it has clients here.
func TestManyClients(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		p := r.start()
		var proxies []*binder.Object
		for range 12 {
			proxies = append(proxies, r.find(r.Connect(), p))
		}
		r.underTraffic(func() {
			must(t, together(len(proxies), func(client int) (err error) {
				for i := 0; i < 50 && err == nil; i++ {
					err = echo(r.ctx, proxies[client], pattern(i*50, client<<8+i))
				}
				return err
			}))
		})
	})
}

func TestCallAndParcelsOutliveTheirLane(t *testing.T) {
	onRoute(t, bindertest.Churn, nil, func(t *testing.T, r *rig) {
		p, data := r.start(), pattern(50_000, 1)
		unsent := request(r.warm(p.obj), data)
		unread, err := r.warm(p.obj).Transact(r.ctx, opEcho, request(p.obj, data))
		must(t, err)
		defer unread.Release()
		wait := p.hold(r.ctx, r.warm(p.obj))
		r.underTraffic(func() { r.echoMany(p.obj, 100) })

		p.Post("go on")
		must(t, wait())
		reply, err := r.warm(p.obj).Transact(r.ctx, opEcho, unsent)
		must(t, err)
		defer reply.Release()
		wantEqual(t, "the request is intact", bytes.Equal(reply.ViewBytes(), data), true)
		wantEqual(t, "the reply is intact", bytes.Equal(unread.ViewBytes(), data), true)
	})
}

// An empty request that still has its place in a lane's buffer must give it back to that buffer.
func TestEmptiedRequestOutlivesItsLane(t *testing.T) {
	onRoute(t, bindertest.Churn, nil, func(t *testing.T, r *rig) {
		p := r.start()
		brokered := r.newObject(p, refusesLanes)
		for i := range 10 {
			early := request(brokered, pattern(5000, i))
			emptied := request(r.warm(p.obj), make([]byte, 5000))
			emptied.Reset()
			eventually(t, "lanes", 0, func() int { return r.lanesWith(p) })
			must(t, p.obj.Send(r.ctx, opNothing, emptied))

			var later []*parcel.Parcel
			for range 4 {
				later = append(later, request(brokered, make([]byte, 5000)))
			}
			reply, err := brokered.Transact(r.ctx, opEcho, early)
			must(t, err)
			if !bytes.Equal(reply.ViewBytes(), pattern(5000, i)) {
				err = errors.New("one request was built over another")
			}
			for _, req := range append(later, reply) {
				req.Release()
			}
			must(t, err)
		}
	})
}
