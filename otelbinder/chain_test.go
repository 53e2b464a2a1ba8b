//go:build linux

package otelbinder_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"testing"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/baggage"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/otelbinder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestMain(m *testing.M) {
	bindertest.Register("hop", runHop)
	bindertest.Main(m)
}

// A posted is a span as a child reports it.
type posted struct{ Name, Kind, Trace, ID, Parent, Status, CallerPID, Baggage string }

// A poster sends each span that ends to the test.
type poster struct{ *bindertest.Self }

func (poster) OnStart(context.Context, sdktrace.ReadWriteSpan) {}
func (poster) Shutdown(context.Context) error                  { return nil }
func (poster) ForceFlush(context.Context) error                { return nil }

func (p poster) OnEnd(s sdktrace.ReadOnlySpan) {
	text, _ := json.Marshal(summary(s))
	p.Post(string(text))
}

func summary(s sdktrace.ReadOnlySpan) posted {
	attrs := asMap(s.Attributes())
	return posted{
		Name: s.Name(), Kind: s.SpanKind().String(), Trace: s.SpanContext().TraceID().String(), ID: s.SpanContext().SpanID().String(),
		Parent: s.Parent().SpanID().String(), Status: attrs["rpc.status_code"], CallerPID: attrs["binder.caller.pid"], Baggage: attrs["baggage"],
	}
}

func callHop(ctx context.Context, o *binder.Object, code uint32) error {
	req := o.NewRequest()
	req.WriteInterfaceToken(descriptor)
	if code == tellCode {
		return o.Send(ctx, code, req)
	}
	reply, err := o.Transact(ctx, code, req)
	reply.Release()
	return err
}

// runHop serves under its first argument, and passes each call on to the second, if there is one. It uses
// the global providers, which it sets only after it has made the interceptor.
func runHop(ctx context.Context, self *bindertest.Self) error {
	observe := otelbinder.NewInterceptor(otelbinder.WithFilter(onlyHops))
	otel.SetTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(poster{self})))
	otel.SetTextMapPropagator(propagators)
	proc, err := self.Connect(ctx, binder.WithClientInterceptors(observe), binder.WithServerInterceptors(observe))
	if err != nil {
		return err
	}
	services := servicemanager.New(proc)
	var next *binder.Object
	if args := self.Args(); len(args) > 1 {
		if next, err = services.Check(ctx, args[1]); err != nil {
			return err
		}
	}
	hop := newHop(func(ctx context.Context, code uint32, _, _ *parcel.Parcel) error {
		noteBaggage(ctx)
		switch {
		case next != nil:
			return callHop(baggage.ContextWithBaggage(ctx, baggage.FromContext(ctx).DeleteMember("secret")), next, code)
		case code == failCode:
			return binder.ServiceError(7, "no")
		}
		return nil
	})
	if err := services.Add(ctx, self.Args()[0], hop); err != nil {
		return err
	}
	self.Ready()
	<-ctx.Done()
	return nil
}

func onlyHops(call *binder.Call) bool { return call.Interface == descriptor }

// spansOf waits for n spans of a child, and returns them by kind.
func spansOf(t *testing.T, child *bindertest.Child, n int) map[string]posted {
	spans := map[string]posted{}
	for range n {
		var s posted
		must(t, json.Unmarshal([]byte(child.Next()), &s))
		spans[s.Kind] = s
	}
	return spans
}

func TestATraceCrossesThreeProcesses(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys, rec := bindertest.New(t, route), newRecorder(t, otelbinder.WithFilter(onlyHops))
		c := sys.Start("hop", bindertest.Args("c"))
		b := sys.Start("hop", bindertest.Args("b", "c"))
		first, err := servicemanager.New(sys.Connect(binder.WithClientInterceptors(rec.observe))).Check(t.Context(), "b")
		must(t, err)
		ctx := withBaggage(t, t.Context(), "tenant=blue,secret=1")

		const rounds = 5
		cases := []struct {
			code           uint32
			method, status string
		}{{askCode, "ask", "OK"}, {tellCode, "tell", "OK"}, {failCode, "fail", "SERVICE_SPECIFIC"}}
		for range rounds {
			for _, tc := range cases {
				if err := callHop(ctx, first, tc.code); errors.Is(err, binder.ServiceError(7, "")) != (tc.code == failCode) {
					t.Fatalf("%s: %v", tc.method, err)
				}
				inA, inB, inC := summary(rec.last()), spansOf(t, b, 2), spansOf(t, c, 1)
				parent := "0000000000000000"
				for i, want := range []struct {
					got                      posted
					kind, callerPID, baggage string
				}{
					{inA, "client", "", ""},
					{inB["server"], "server", fmt.Sprint(os.Getpid()), "blue 1"},
					{inB["client"], "client", "", ""},
					{inC["server"], "server", fmt.Sprint(b.PID()), "blue "},
				} {
					equal(t, fmt.Sprint("span ", i), want.got, posted{
						Name: descriptor + "/" + tc.method, Kind: want.kind, Trace: inA.Trace, ID: want.got.ID, Parent: parent,
						Status: tc.status, CallerPID: want.callerPID, Baggage: want.baggage,
					})
					parent = want.got.ID
				}
			}
		}
		equal(t, "measurements", rec.counts("rpc.client.call.duration"), map[string]uint64{
			series("ask", "OK"): rounds, series("tell", "OK"): rounds, series("fail", "SERVICE_SPECIFIC"): rounds,
		})
		if stats := sys.Report().Stats; route != bindertest.Churn {
			equal(t, "calls took a lane", stats.LaneCalls > rounds, route == bindertest.Lanes)
		}
	})
}

func TestBaggageThatDoesNotFitFailsNoCall(t *testing.T) {
	var reported []error
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { reported = append(reported, err) }))
	defer otel.SetErrorHandler(otel.ErrorHandlerFunc(func(error) {}))
	sys, rec := bindertest.New(t), newRecorder(t)
	c := sys.Start("hop", bindertest.Args("c"))
	hop := sys.Service("c")
	hop.Intercept(rec.observe)

	ctx := withBaggage(t, t.Context(), fmt.Sprintf("tenant=%0*d", 4000, 0))
	must(t, callHop(binder.WithMetadata(ctx, "own", fmt.Sprintf("%0*d", binder.MaxMetadataSize-4040, 0)), hop, askCode))
	got := spansOf(t, c, 1)["server"]
	equal(t, "the parent", got.Parent, summary(rec.last()).ID)
	equal(t, "the baggage", got.Baggage, " ")
	equal(t, "errors reported", len(reported), 1)
}
