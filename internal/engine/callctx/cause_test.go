package callctx_test

import (
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
)

func TestAContextSaysThatItsHandlerHasReturned(t *testing.T) {
	c := new(callctx.Slab).TwoWay(&callctx.Peer{}, 1, time.Now().Add(time.Hour))
	early, cancel := context.WithCancel(c)
	defer cancel()
	Check(t, context.Cause(c))
	c.Finish()
	late, cancel := context.WithTimeout(c, time.Minute)
	defer cancel()
	for _, ctx := range []context.Context{c, early, late, callctx.WithoutCaller(c)} {
		Receive(t, ctx.Done())
		Equal(t, "error", ctx.Err(), context.Canceled)
		cause := context.Cause(ctx)
		WantErr(t, cause, context.Canceled)
		Equal(t, "the cause gives advice", strings.Contains(cause.Error(), "context.WithoutCancel"), true)
		Equal(t, "a call's error", callctx.Explain(ctx, ctx.Err()), cause)
		Equal(t, "another error", callctx.Explain(ctx, io.EOF), io.EOF)
	}
	Check(t, context.Cause(context.WithoutCancel(c)))
}

func TestAnEarlierCauseStays(t *testing.T) {
	for _, deadlinePassed := range []bool{false, true} {
		c := new(callctx.Slab).TwoWay(&callctx.Peer{}, 1, time.Time{})
		c.Cancel(deadlinePassed)
		c.Finish()
		Equal(t, "cause", context.Cause(c), c.Err())
		Equal(t, "a call's error", callctx.Explain(c, c.Err()), c.Err())
	}
}
