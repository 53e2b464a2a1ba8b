package dropped_test

import (
	"context"
	"runtime/debug"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/intent"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/stream"
)

// stay reports ready, and waits to be killed.
func (c *client) stay(err error) error {
	if err == nil {
		c.self.Ready()
		<-c.ctx.Done()
	}
	return err
}

func receive(ctx context.Context, proc *binder.Process) *intent.Receiver {
	return must(intent.New(proc).Register(ctx, intent.Registration{Name: "receiver"},
		func(context.Context, intent.Delivery) (intent.Result, error) { return intent.Result{}, nil }))
}

func init() {
	token := func(p *parcel.Parcel) { binder.WriteObject(p, binder.NewObject("test.IToken", nil)) }
	scripts["listener"] = func(c *client) error { return c.stay(c.call(1, register, token, nil)) }
	scripts["argument"] = func(c *client) error { return c.stay(c.call(1, takeObjects, token, nil)) }
	scripts["receiver"] = func(c *client) error {
		receive(c.ctx, c.proc)
		return c.stay(nil)
	}
	scripts["stream"] = func(c *client) error {
		defer must(stream.Dial(c.ctx, c.proc, "streams")).Close()
		return c.stay(nil)
	}
}

func awaitReport(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}

func TestHoldersLetGoOfTheDead(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // the router is in this process
	for _, script := range []string{"listener", "argument", "receiver", "stream"} {
		t.Run(script, func(t *testing.T) {
			onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
				client := sys.Start("client", bindertest.Args(script))
				client.Kill()
				awaitReport(t, "the dead client's objects to be released", func() bool {
					for _, p := range sys.Report().Processes {
						for _, h := range p.Handles {
							if h.Dead || p.PID == client.PID() {
								return false
							}
						}
					}
					return true
				})
			})
		})
	}
}

func TestListLetsGoOnUnregister(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		gone := make(chan struct{}, 2)
		own := binder.NewObject("test.IListener", nil, binder.OnUnreferenced(func() { gone <- struct{}{} }))
		c := client{ctx: t.Context(), server: sys.Service("server")}
		for _, code := range []uint32{register, unregister} {
			check(c.call(1, code, func(p *parcel.Parcel) { binder.WriteObject(p, own) }, nil))
		}
		select {
		case <-gone:
		case <-time.After(patience):
			t.Fatal("the server still holds the listener")
		}
	})
}

func TestRouterReleasesBeforeUnregisterReturns(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) {
		check(receive(t.Context(), sys.Process()).Unregister(t.Context()))
		before := sys.Report().Stats.Nodes
		for range 10 {
			check(receive(t.Context(), sys.Process()).Unregister(t.Context()))
		}
		if now := sys.Report().Stats.Nodes; now > before+4 { // the service manager may have some for a moment
			t.Fatalf("%d objects have become %d", before, now)
		}
	})
}
