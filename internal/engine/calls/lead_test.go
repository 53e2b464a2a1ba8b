package calls

import (
	"context"
	"math/rand/v2"
	"testing"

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
