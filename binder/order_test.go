package binder_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

// sequence is a probe's record of numbered calls.
type sequence struct {
	inside atomic.Bool

	guard sync.Mutex
	next  map[int]int // by stream
	count int
	fault error // the first
}

func (s *sequence) record(stream, number int) {
	overlaps := s.inside.Swap(true)
	defer s.inside.Store(false)
	if number%16 == 0 {
		runtime.Gosched() // a chance for another call to overlap
	}
	s.guard.Lock()
	defer s.guard.Unlock()
	if s.next == nil {
		s.next = map[int]int{}
	}
	if s.fault == nil && (overlaps || number != s.next[stream]) {
		s.fault = fmt.Errorf("stream %d: call %d ran in the place of %d (beside another: %v)", stream, number, s.next[stream], overlaps)
	}
	s.next[stream] = number + 1
	s.count++
}

// take returns the record, and starts a new one.
func (s *sequence) take() (count int, fault error) {
	s.guard.Lock()
	defer s.guard.Unlock()
	count, fault = s.count, s.fault
	s.next, s.count, s.fault = nil, 0, nil
	return count, fault
}

var (
	// opSay(text) posts it.
	opSay = define(func(_ context.Context, c call) error {
		c.Post(read[string](c.req))
		return nil
	})

	// opSequence(stream, number, anything...) records a call.
	opSequence = define(func(_ context.Context, c call) error {
		c.record(read[int](c.req), read[int](c.req))
		return nil
	})

	// opTally posts what take returns.
	opTally = define(func(_ context.Context, c call) error {
		c.Post(fmt.Sprint(c.take()))
		return nil
	})

	// opSendAndExit(object, n) sends n numbered calls, then an opTally, and exits without closing.
	opSendAndExit = define(func(ctx context.Context, c call) error {
		o := read[*binder.Object](c.req)
		if err := errors.Join(sendMixed(ctx, o, 0, read[int](c.req)), o.Send(ctx, opTally, nil)); err != nil {
			return err
		}
		os.Exit(0)
		return nil
	})
)

// sendMixed sends numbered calls in all the ways that a call can travel: inside a lane's record, in
// its buffer, with a name, through the broker because of a new object, and in memory of its own.
func sendMixed(ctx context.Context, o *binder.Object, stream, n int) error {
	random, large := rand.New(rand.NewPCG(1, uint64(stream))), make([]byte, 3<<20)
	for number := range n {
		req := request(o, stream, number)
		switch choice := random.IntN(400); {
		case choice == 0:
			write(req, large)
		case choice < 15:
			write(req, token())
		case choice < 30:
			write(req, o)
		case choice < 60:
			write(req, large[:5000])
		}
		if err := o.Send(ctx, opSequence, req); err != nil {
			return err
		}
	}
	return nil
}

// wantInOrder checks that n numbered calls have run in order, behind all that the test has sent.
func (r *rig) wantInOrder(p *remote, n int) {
	r.t.Helper()
	r.send(p.obj, opTally)
	p.expect(fmt.Sprint(n, nil))
}

func TestOnewayOrder(t *testing.T) {
	test := func(t *testing.T, r *rig) {
		const streams = 4
		p, n := r.start(), scaled(4000)
		r.underTraffic(func() {
			must(t, together(streams, func(stream int) error { return sendMixed(r.ctx, p.obj, stream, n) }))
			r.wantInOrder(p, streams*n)
		})
	}
	t.Run("roomy", func(t *testing.T) { everywhere(t, test) })
	t.Run("cramped", func(t *testing.T) { eachRoute(t, test, smallBuffers()) })
}

func TestOnewayCallsOfManySendersRunOneAtATime(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, n := r.start(), scaled(2000)
		proxies := []*binder.Object{p.obj, r.warm(r.find(r.Connect(), p)), r.warm(r.find(r.Connect(), p))}
		must(t, together(len(proxies), func(i int) error {
			return errors.Join(sendMixed(r.ctx, proxies[i], i, n), proxies[i].Send(r.ctx, opSay, request(proxies[i], "sent")))
		}))
		for range proxies {
			p.expect("sent")
		}
		r.wantInOrder(p, len(proxies)*n)
	})
}

// The calls pile up on both routes, more than a lane holds, before the receiver sees any.
func TestOnewayOrderSurvivesABacklog(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const n = 2500
		p := r.start()
		p.Stop()
		for number := range n {
			if number%10 == 5 {
				r.send(p.obj, opSequence, 0, number, token())
			} else {
				r.send(p.obj, opSequence, 0, number)
			}
		}
		p.Continue()
		r.wantInOrder(p, n)
	})
}

func TestAcceptedCallsOutliveTheirSender(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const n = 200
		for _, stopped := range []bool{false, true} {
			sender, receiver := r.start(), r.start()
			r.do(sender.obj, opKeep, receiver.obj)
			r.do(sender.obj, opCallBothWays, receiver.obj, 20)
			if stopped {
				receiver.Stop()
			}
			wantOnly(t, invoke(r.ctx, sender.obj, opSendAndExit, receiver.obj, n), binder.ErrDeadObject)
			must(t, sender.Wait())
			receiver.Continue()
			receiver.expect(fmt.Sprint(n, nil))
		}
	})
}

// A Send that its caller gave up on may or may not run, but not after one that was sent later.
func TestAbandonedSendIsNotOvertaken(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		r.Broker().Stop()
		impatient, cancel := context.WithTimeout(r.ctx, shortDeadline)
		defer cancel()
		wantErr(t, p.obj.Send(impatient, opSay, request(p.obj, "first", token())), context.DeadlineExceeded)
		// On a lane this is accepted at once, or else it too needs the broker.
		impatient, cancel = context.WithTimeout(r.ctx, shortDeadline)
		defer cancel()
		_ = p.obj.Send(impatient, opSay, request(p.obj, "second"))
		r.Broker().Continue()

		r.settled()
		r.send(p.obj, opSay, "third")
		var ran []string
		for !slices.Contains(ran, "third") {
			ran = append(ran, p.Next())
		}
		if !slices.IsSorted(ran) {
			t.Fatalf("the calls ran as %q", ran)
		}
		r.do(p.obj, opNothing)
	}, bindertest.SeparateBroker())
}

func TestSlowOnewayCallHoldsUpOnlyItsObject(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		other := r.warm(r.newObject(p, plain))
		r.send(p.obj, opHold)
		p.expect("holding")
		r.send(p.obj, opSay, "behind the slow call")
		r.send(other, opSay, "another object")
		p.expect("another object")
		r.do(p.obj, opSay, "a two-way call")
		p.expect("a two-way call")
		p.Post("go on")
		p.expect("behind the slow call")
	})
}
