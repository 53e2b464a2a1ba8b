package calls

import (
	"bytes"
	"context"
	"math/rand/v2"
	"runtime"
	"testing"
	"weak"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
)

func TestAnswersFindTheirCallersInAnyOrder(t *testing.T) {
	f, random := newFixture(t, nil), rand.New(rand.NewPCG(1, 2))
	for range 20 {
		var (
			ids     [limit]uint64
			answers [limit]<-chan Answer
		)
		for i := range limit {
			c := f.Begin(0)
			ids[i] = c.ID()
			answers[i] = f.await(t.Context(), c)
		}
		for _, i := range random.Perm(limit) {
			if random.IntN(2) == 0 {
				f.answer(ids[i])
			} else {
				f.Deliver(ids[i], Answer{Count: ids[i]})
			}
			Equal(t, "answer", Receive(t, answers[i]).Count, ids[i])
		}
	}
}

func TestALeaderAndAFollowerEachLeaveWithTheirContext(t *testing.T) {
	for quitter := range 2 {
		f := newFixture(t, nil)
		contexts := [2]context.Context{t.Context(), t.Context()}
		ctx, cancel := context.WithCancel(t.Context())
		contexts[quitter] = ctx
		calls := [2]*Call{f.Begin(0), f.Begin(0)}
		answers := [2]<-chan Answer{f.await(contexts[0], calls[0]), f.await(contexts[1], calls[1])}
		cancel()
		WantErr(t, Receive(t, answers[quitter]).Err, context.Canceled)
		f.answer(calls[1-quitter].ID())
		Check(t, Receive(t, answers[1-quitter]).Err)
	}
}

// sleepUnder makes a call whose leader sleeps until end is called.
func (f *fixture) sleepUnder(ctx context.Context, end func(id uint64)) Answer {
	c := f.Begin(0)
	id, answer := c.ID(), f.await(ctx, c)
	Eventually(f.t, "the leader sleeps", func() bool {
		stacks := make([]byte, 1<<20)
		return bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("(*Waiter).Sleep"))
	})
	end(id)
	return Receive(f.t, answer)
}

// A foreign context is of no type that package context knows.
type foreign struct{ context.Context }

func (foreign) Value(any) any { return nil }

func TestAnIdleTableKeepsNoValueOfAContext(t *testing.T) {
	type key struct{}
	lasting := t.Context()
	for name, derive := range map[string]func(value any) (context.Context, context.CancelFunc){
		"below one that lasts": func(v any) (context.Context, context.CancelFunc) {
			return context.WithValue(lasting, key{}, v), func() {}
		},
		"above one that is canceled": func(v any) (context.Context, context.CancelFunc) {
			return context.WithCancel(context.WithValue(lasting, key{}, v))
		},
		"above one that is dropped": func(v any) (context.Context, context.CancelFunc) {
			ctx, cancel := context.WithCancel(context.WithValue(context.Background(), key{}, v))
			_ = cancel
			return ctx, func() {}
		},
		"in a foreign one": func(v any) (context.Context, context.CancelFunc) {
			return foreign{context.WithValue(lasting, key{}, v)}, func() {}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, nil)
			for calls := 1; calls <= 3; calls++ {
				value := new([64]byte)
				kept := weak.Make(value)
				ctx, cancel := derive(value)
				for range calls {
					f.sleepUnder(ctx, f.answer)
				}
				cancel()
				Eventually(t, "the value is collected", func() bool {
					runtime.GC()
					return kept.Value() == nil
				})
			}
		})
	}
}

func TestAContextWakesItsLeaderHoweverOftenItHasSlept(t *testing.T) {
	f := newFixture(t, nil)
	for earlier := range 4 {
		ctx, cancel := context.WithCancel(t.Context())
		for range earlier {
			f.sleepUnder(ctx, f.answer)
			runtime.GC()
		}
		var id uint64
		Equal(t, "the error", f.sleepUnder(ctx, func(call uint64) { id = call; cancel() }).Err, context.Canceled)
		f.answer(id)
		Eventually(t, "the late answer is taken", func() bool {
			f.mu.Lock()
			defer f.mu.Unlock()
			return f.live == 0
		})
		for len(f.freed) > 0 {
			<-f.freed
		}
	}
}
