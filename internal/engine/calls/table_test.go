package calls

import (
	"context"
	"encoding/binary"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/ringbuf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A fixture is a table and its other end. A record is a call's ID.
type fixture struct {
	Table
	t        *testing.T
	answers  *ringbuf.Producer
	canceled chan bool
	gone     chan struct{}
	freed    chan uint64 // the IDs of replies
}

const limit = 8

func newFixture(t *testing.T, board *Board) *fixture {
	f := &fixture{t: t, canceled: make(chan bool, limit), gone: make(chan struct{}), freed: make(chan uint64, limit)}
	memory := Shared(t, ringbuf.Size(4096))
	ring, err := ringbuf.NewConsumer(memory)
	Check(t, err)
	f.answers, err = ringbuf.NewProducer(memory)
	Check(t, err)
	f.Init(Config{Port: (*port)(f), Ring: ring, Limit: limit, Board: board, Watched: new(atomic.Bool)})
	t.Cleanup(func() {
		f.Close(fault.ErrClosed)
		Receive(t, f.gone)
	})
	return f
}

type port fixture

func (p *port) Read(record []byte, reply *parcelmem.Arrival) (uint64, Answer, error) {
	id := binary.NativeEndian.Uint64(record)
	p.ring.Release()
	reply.Owe(p, id)
	return id, Answer{Reply: reply, Count: id}, nil
}

func (p *port) TakeBack(id uint64)                   { p.freed <- id }
func (p *port) Corrupt(error) error                  { return fault.ErrProtocol }
func (p *port) Cancel(_ uint64, deadlinePassed bool) { p.canceled <- deadlinePassed }

func (p *port) Left(last bool) {
	if last {
		close(p.gone)
	}
}

func (f *fixture) answer(id uint64) {
	Check(f.t, f.answers.Write(context.Background(), binary.NativeEndian.AppendUint64(nil, id)))
}

// await returns once c leads or follows. If ctx ends, c is abandoned.
func (f *fixture) await(ctx context.Context, c *Call) <-chan Answer {
	answer := Go(func() Answer {
		a, answered := f.Await(ctx, c)
		if !answered {
			a.Err = ctx.Err()
			f.Abandon(c, a.Err, nil)
		}
		return a
	})
	Eventually(f.t, "the call waits", func() bool {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.leader == c || c.follower != 0 || len(answer) > 0
	})
	return answer
}

func TestNobodyWaitsForAnAbandonedCallButItsReplyIsFreed(t *testing.T) {
	f := newFixture(t, nil)
	c := f.Begin(3)
	id := c.ID()
	Equal(t, "busy", f.Busy(), true)
	Equal(t, "awaiting", f.Awaiting(3), 1)
	settled := make(chan uint64, 1)
	f.Abandon(c, context.DeadlineExceeded, func(a Answer) { settled <- a.Count })
	Equal(t, "the deadline passed", Receive(t, f.canceled), true)
	Equal(t, "busy with an abandoned call", f.Busy(), false)
	Equal(t, "awaiting an abandoned call", f.Awaiting(3), 0)

	f.answer(id)
	Equal(t, "settled", Receive(t, settled), id)
	Equal(t, "freed", Receive(t, f.freed), id)
	c = f.Begin(3)
	Equal(t, "busy after the late reply", f.Busy(), true)
	f.Withdraw(c)
}

func TestCloseFailsOnlyCallsWhoseAnswersHaveNotCome(t *testing.T) {
	f := newFixture(t, nil)
	answered, other := f.Begin(0), f.Begin(0)
	f.answer(answered.ID())
	f.Close(fault.ErrBrokerGone)
	Equal(t, "a call after Close", f.Begin(0), nil)
	WantErr(t, Receive(t, f.await(t.Context(), other)).Err, fault.ErrBrokerGone)
	select {
	case <-f.gone:
		t.Fatal("the ring was given up with a call left")
	default:
	}
	Check(t, Receive(t, f.await(t.Context(), answered)).Err)
}

func TestAnAnswerToAnEarlierUseOfAnEntryIsAFault(t *testing.T) {
	f := newFixture(t, nil)
	c := f.Begin(0)
	stale := c.ID()
	f.Withdraw(c)
	answer := f.await(t.Context(), f.Begin(0))
	f.answer(stale)
	WantErr(t, Receive(t, answer).Err, fault.ErrProtocol)
	Equal(t, "freed", Receive(t, f.freed), stale)
}

func TestAFullTableTakesNoCall(t *testing.T) {
	f := newFixture(t, nil)
	for range limit {
		defer f.Withdraw(f.Begin(0))
	}
	Equal(t, "one more", f.Begin(0), nil)
}
