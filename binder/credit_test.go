package binder_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
)

// A stream of small oneway calls that can have no lane is accepted in advance.

// opSendOnCredit(object) sends numbered calls, and waits as opHold does. If an opTally is then accepted
// in time it exits at once. Either way it posts the error.
var opSendOnCredit = define(func(ctx context.Context, c call) error {
	o := read[*binder.Object](c.req)
	if err := errors.Join(sendNumbered(ctx, o, read[int](c.req)), operations[opHold-1](ctx, c)); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*shortDeadline)
	defer cancel()
	err := o.Send(ctx, opTally, nil)
	if c.Post(fmt.Sprint(err)); err == nil {
		os.Exit(0)
	}
	return nil
})

func sendNumbered(ctx context.Context, o *binder.Object, n int) (err error) {
	for number := 0; number < n && err == nil; number++ {
		err = o.Send(ctx, opSequence, request(o, 0, number))
	}
	return err
}

func TestCallOnCreditOutlivesItsSender(t *testing.T) {
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		sender := r.start()
		// On a busy machine the stream may be too slow to earn credit, or have just used it up.
		for n := 100; n < 110; n++ {
			p := r.start()
			r.send(sender.obj, opSendOnCredit, p.obj, n)
			sender.expect("holding")
			r.Broker().Stop()
			if sender.Post("go on"); sender.Next() == "<nil>" {
				must(t, sender.Wait())
				r.Broker().Continue()
				p.expect(fmt.Sprint(n, nil))
				return
			}
			r.Broker().Continue()
		}
		t.Fatal("no call was accepted while the broker was paused")
	}, bindertest.SeparateBroker())
}

func TestCallsOnCreditOutliveTheirHandle(t *testing.T) {
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		const n = 200
		p := r.start()
		before := r.settled()
		for range 5 {
			o := r.newObject(p, watched)
			must(t, sendNumbered(r.ctx, o, n))
			o.Release()
			wantOnly(t, o.Send(r.ctx, opNothing, nil), binder.ErrReleased)
			p.expect("unreferenced")
			r.wantInOrder(p, n)
		}
		eventually(t, "tables", before, r.tables)
	})
}

func TestCreditEndsWithTheReceiversRoom(t *testing.T) {
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		p := r.start()
		const most = smallBuffer / 4 / 1024 // a sender has a quarter, and a call counts as 1 KiB or more
		accepted, err := r.untilRefused(p)
		if wantOnly(t, err, binder.ErrBufferFull); accepted > most {
			t.Errorf("%d calls were accepted, want at most %d", accepted, most)
		}
		r.wantInOrder(p, accepted)
	}, smallBuffers())
}

func TestCreditStaysWithinTheQuota(t *testing.T) {
	const calls = 1000
	config := host.Config{}
	config.PerProcess.Calls = calls
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		p := r.start()
		for range 40 { // a release gives the credit back
			o := r.newObject(p, watched)
			for range 40 {
				r.send(o, opNothing)
			}
			o.Release()
			p.expect("unreferenced")
			r.settled()
		}
		accepted, err := r.untilRefused(p)
		wantQuota(t, err, "calls")
		wantEqual(t, "calls accepted", accepted, calls)
		r.settled()
		r.wantInOrder(p, accepted)
	}, bindertest.WithConfig(config))
}
