package callctx_test

import (
	"context"
	"fmt"
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestMetadataLeavesAContextInItsCall(t *testing.T) {
	caller := new(callctx.Peer)
	c := new(callctx.Slab).TwoWay(caller, 1, time.Time{})
	came := c.Carrying("came")
	changed := callctx.WithMetadata(context.WithoutCancel(came), "changed")
	without := callctx.WithMetadata(changed, "")
	for _, running := range []*callctx.Context{c, nil} {
		for want, ctx := range map[string]context.Context{"came": came, "changed": changed, "": without} {
			call, m := callctx.Outgoing(ctx)
			Equal(t, "metadata", string(m), want)
			Equal(t, "running", call, running)
			Equal(t, "caller", callctx.Caller(ctx), caller)
		}
		c.Finish()
	}
	Equal(t, "a context's size", reflect.TypeFor[callctx.Context]().Size(), 32)
}

func TestAContextWithMetadataIsWatchedByNoGoroutine(t *testing.T) {
	const children = 100
	c := new(callctx.Slab).TwoWay(new(callctx.Peer), 1, time.Time{})
	ctx, before := callctx.WithMetadata(c.Carrying("came"), "changed"), runtime.NumGoroutine()
	var child context.Context
	for range children {
		var cancel func()
		child, cancel = context.WithCancel(ctx)
		defer cancel()
	}
	Equal(t, "a goroutine for each child", runtime.NumGoroutine() >= before+children/2, false)
	c.Cancel(true)
	Receive(t, child.Done())
	WantErr(t, child.Err(), context.DeadlineExceeded)
}

func TestPrintingAContextShowsNoMetadata(t *testing.T) {
	secret := wire.Metadata("").With("token", "\x1b[2Jsecret")
	for want, ctx := range map[string]context.Context{
		"context.Background.WithMetadata": callctx.WithMetadata(context.Background(), secret),
		"*callctx.Context.WithMetadata":   new(callctx.Slab).TwoWay(new(callctx.Peer), 1, time.Time{}).Carrying(secret),
	} {
		Equal(t, "what it prints as", fmt.Sprint(ctx), want)
	}
}
