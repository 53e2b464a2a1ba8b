package sched_test

import (
	"fmt"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/sched"
)

// A call records that it may run.
type call struct {
	sched.Ticket
	started  bool
	outgoing int // calls of its chain
}

func (c *call) Start()              { c.started = true }
func (c *call) Awaiting(uint64) int { return c.outgoing }

func admit(s *sched.Scheduler, t sched.Ticket, outgoing int) *call {
	c := &call{Ticket: t, outgoing: outgoing}
	if c.Runner = c; s.Admit(&c.Ticket) {
		c.Start()
	}
	return c
}

// wantStarted takes a digit for each call.
func wantStarted(t *testing.T, want string, calls ...*call) {
	t.Helper()
	got := ""
	for _, c := range calls {
		got += map[bool]string{false: "0", true: "1"}[c.started]
	}
	Equal(t, "started", got, want)
}

func TestCallsBeyondTheLimitWaitInOrder(t *testing.T) {
	s, idle := sched.New(1), 0
	s.OnIdle(func() { idle++ })
	a, b, c := admit(s, sched.Ticket{}, 0), admit(s, sched.Ticket{}, 0), admit(s, sched.Ticket{}, 0)
	ping := admit(s, sched.Ticket{Free: true}, 0)
	wantStarted(t, "1001", a, b, c, ping)
	ping.Finish()
	Equal(t, "load", fmt.Sprint(s.Load()), "1 2")
	a.Finish()
	wantStarted(t, "10", b, c)
	b.Finish()
	Equal(t, "idle too soon", idle, 0)
	c.Finish()
	Equal(t, "idle", idle, 1)
	Equal(t, "busy", s.Busy(), false)
}

func TestANestedCallBorrowsThePlaceOfItsCause(t *testing.T) {
	s := sched.New(1)
	outer, plain := admit(s, sched.Ticket{}, 0), admit(s, sched.Ticket{}, 0)
	stranger := admit(s, sched.Ticket{Chain: 9}, 0)
	first, second := admit(s, sched.Ticket{Chain: 1}, 1), admit(s, sched.Ticket{Chain: 1}, 1)
	deeper := admit(s, sched.Ticket{Chain: 1}, 2)
	wantStarted(t, "00101", plain, stranger, first, second, deeper)
	deeper.Finish()
	wantStarted(t, "000", plain, stranger, second)
	first.Finish()
	wantStarted(t, "001", plain, stranger, second)
	second.Finish()
	outer.Finish()
	wantStarted(t, "10", plain, stranger)
}

// A latecomer is asked for its chain after it has found no place, and before it is queued.
type latecomer struct {
	call
	meanwhile func()
}

func (l *latecomer) Awaiting(uint64) int {
	l.meanwhile()
	return 0
}

func TestAPlaceThatComesFreeJustBeforeACallQueuesIsNotLost(t *testing.T) {
	s := sched.New(1)
	late := &latecomer{meanwhile: admit(s, sched.Ticket{}, 0).Finish}
	late.Runner, late.Chain = late, 1
	Equal(t, "it may run", s.Admit(&late.Ticket) || late.started, true)
}

type signal chan struct{}

func (s signal) Start()            { s <- struct{}{} }
func (signal) Awaiting(uint64) int { return 0 }

func TestNoPlaceIsLostOrExceededInARace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails if a call is never started
		const limit = 2
		var (
			s               = sched.New(limit)
			line            sched.Line
			running, inLine atomic.Int32
			callers         sync.WaitGroup
		)
		for i := range 6 {
			callers.Go(func() {
				started := make(signal, 1)
				for range 2000 {
					ticket, oneway := sched.Ticket{Runner: started}, int32(i%2)
					if oneway == 1 {
						ticket.Line = &line
					}
					if !s.Admit(&ticket) {
						<-started
					}
					if running.Add(1) > limit || inLine.Add(oneway) > 1 {
						t.Error("too many calls run")
					}
					runtime.Gosched()
					running.Add(-1)
					inLine.Add(-oneway)
					ticket.Finish()
				}
			})
		}
		callers.Wait()
		Equal(t, "busy", s.Busy(), false)
	})
}

// BenchmarkAdmitAndFinish is the two atomic additions that all calls to a process share. With -cpu above 1
// it shows what they cost when every core wants the word.
func BenchmarkAdmitAndFinish(b *testing.B) {
	s := sched.New(math.MaxInt32)
	b.RunParallel(func(pb *testing.PB) {
		var t sched.Ticket
		for pb.Next() {
			s.Admit(&t)
			t.Finish()
		}
	})
}
