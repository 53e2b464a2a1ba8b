package calls

import (
	"context"
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/ringbuf"
)

func TestWatchingALastingContextAllocatesNothing(t *testing.T) {
	type key struct{}
	var (
		w      cancelWatch
		waiter ringbuf.Waiter
	)
	defer w.forget()
	ctx := context.WithValue(t.Context(), key{}, 1)
	w.follow(ctx, &waiter)()
	Equal(t, "allocations", testing.AllocsPerRun(100, func() { w.follow(ctx, &waiter) }), 0)
}
