package binder_test

import (
	"context"
	"sync"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

// restartBehindBacklog leaves n numbered calls waiting behind an opHold in p, restarts the broker, and
// finds p again.
func (r *rig) restartBehindBacklog(p *remote, n int) {
	r.t.Helper()
	r.send(p.obj, opHold)
	p.expect("holding")
	for number := range n {
		r.send(p.obj, opSequence, 0, number)
	}
	r.checkRoute()
	r.RestartBroker()
	p.obj = r.warm(r.Service(p.name))
}

func TestOnewayOrderSurvivesARestart(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.restartBehindBacklog(p, 8)
		for number := 8; number < 11; number++ {
			r.send(p.obj, opSequence, 0, number)
		}
		r.echoMany(p.obj, 10) // a chance for them to run too soon
		p.Post("go on")
		r.wantInOrder(p, 11)
	}, bindertest.SeparateBroker())
}

func TestShutdownWaitsForAnEarlierConnectionsCalls(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.restartBehindBacklog(p, 8)
		r.do(p.obj, opShutdown, true)
		r.awaitRefusal(p.obj)
		for range 20 {
			r.Report() // a chance for it to end too soon
		}
		wantEqual(t, "it is still connected", r.state(p).PID, p.PID())
		p.Post("go on")
		p.expect("shut down: <nil>")
	}, bindertest.SeparateBroker())
}

func TestOnewayCallsOnTwoConnectionsRunOneAtATime(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		entered, proceed := make(chan struct{}, 2), make(chan struct{})
		letGo := sync.OnceFunc(func() { close(proceed) })
		defer letGo()
		o := callback(func(context.Context, *parcel.Parcel, *parcel.Parcel) error {
			entered <- struct{}{}
			<-proceed
			return nil
		})
		first, second := r.serve(r.Connect(), o), r.serve(r.Connect(), o)
		r.send(first, opNothing)
		receive(t, "the first call", entered)
		r.send(second, opNothing)
		eventually(t, "the second call has arrived", true, func() bool {
			processes := r.Report().Processes
			return len(entered) > 0 || processes[len(processes)-1].Workers.Queued == 1
		})
		wantEqual(t, "it ran beside the first", fired(entered), false)
		letGo()
		receive(t, "the second call", entered)
	})
}

// The broker is paused, so only the lane can tell the sender that nobody reads it any more.
func TestSendToAServerThatLostTheBrokerFails(t *testing.T) {
	onRoute(t, bindertest.Lanes, nil, func(t *testing.T, r *rig) {
		address, _, cut := tap(t, r.Socket())
		server := r.Connect(binder.WithSocket(address))
		o, lost := r.serve(server, localProbe()), server.ContextManager().Dead()
		r.do(o, opNothing)
		r.checkRoute()
		r.Broker().Stop()
		defer r.Broker().Continue()
		cut()
		receive(t, "the server to lose the broker", lost)
		wantOnly(t, o.Send(r.ctx, opNothing, nil), binder.ErrBrokerGone)
	}, bindertest.SeparateBroker())
}
