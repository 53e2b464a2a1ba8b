package otelbinder_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/baggage"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/otelbinder"
	"github.com/gobinder/gobinder/parcel"
)

const (
	descriptor  = "test.IHop"
	description = `{"descriptor":"test.IHop","methods":[{"name":"ask","code":1},{"name":"tell","code":2},{"name":"fail","code":3}]}`

	askCode, tellCode, failCode = 1, 2, 3
)

var propagators = propagation.NewCompositeTextMapPropagator(propagation.Baggage{}, propagation.TraceContext{})

func newHop(serve binder.HandlerFunc, opts ...binder.ObjectOption) *binder.Object {
	return binder.NewObject(descriptor, serve, append(opts, binder.WithDescription(description))...)
}

// A recorder is an interceptor with providers of its own.
type recorder struct {
	t       testing.TB
	observe binder.Interceptor
	tracer  trace.Tracer
	spans   *tracetest.SpanRecorder
	reader  *sdkmetric.ManualReader
}

func newRecorder(t testing.TB, opts ...otelbinder.Option) *recorder {
	r := &recorder{t: t, spans: tracetest.NewSpanRecorder(), reader: sdkmetric.NewManualReader()}
	tracers := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(r.spans))
	r.tracer = tracers.Tracer("test")
	r.observe = otelbinder.NewInterceptor(append(opts, otelbinder.WithTracerProvider(tracers), otelbinder.WithPropagators(propagators),
		otelbinder.WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(r.reader))))...)
	return r
}

func (r *recorder) last() sdktrace.ReadOnlySpan {
	ended := r.spans.Ended()
	return ended[len(ended)-1]
}

// counts returns how many measurements a histogram has for each set of attributes.
func (r *recorder) counts(name string) map[string]uint64 {
	var data metricdata.ResourceMetrics
	must(r.t, r.reader.Collect(context.Background(), &data))
	counts := map[string]uint64{}
	for _, scope := range data.ScopeMetrics {
		for _, m := range scope.Metrics {
			if m.Name != name {
				continue
			}
			for _, point := range m.Data.(metricdata.Histogram[float64]).DataPoints {
				equal(r.t, "the duration is in seconds", m.Unit == "s" && point.Sum > 0 && point.Sum < 60, true)
				counts[fmt.Sprint(asMap(point.Attributes.ToSlice()))] = point.Count
			}
		}
	}
	return counts
}

func series(method, status string) string {
	attrs := map[string]string{"rpc.system.name": "binder", "binder.interface": descriptor, "rpc.method": descriptor + "/" + method, "rpc.status_code": status}
	if method == "" {
		attrs["rpc.method"] = "_OTHER"
	}
	if status != "OK" {
		attrs["error.type"] = status
	}
	return fmt.Sprint(attrs)
}

func asMap(attrs []attribute.KeyValue) map[string]string {
	m := map[string]string{}
	for _, a := range attrs {
		m[string(a.Key)] = fmt.Sprint(a.Value.AsInterface())
	}
	return m
}

func withBaggage(t testing.TB, ctx context.Context, text string) context.Context {
	bag, err := baggage.Parse(text)
	must(t, err)
	return baggage.ContextWithBaggage(ctx, bag)
}

// noteBaggage puts two members of the baggage on the handler's span.
func noteBaggage(ctx context.Context) {
	bag := baggage.FromContext(ctx)
	trace.SpanFromContext(ctx).SetAttributes(attribute.String("baggage", bag.Member("tenant").Value()+" "+bag.Member("secret").Value()))
}

func must(t testing.TB, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	if t.Helper(); !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func returning(err error) func(context.Context) error {
	return func(context.Context) error { return err }
}

func TestAServerSpan(t *testing.T) {
	rec := newRecorder(t, otelbinder.WithSpanAttributes(attribute.String("on", "span")), otelbinder.WithMetricAttributes(attribute.String("on", "metric")))
	hop := newHop(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
		binder.WriteStatus(reply, binder.ServiceError(7, "no"))
		return nil
	}, binder.WithInterceptors(rec.observe))
	req := hop.NewRequest()
	req.WriteInt64(1)
	reply, err := hop.Transact(t.Context(), failCode, req)
	must(t, err)
	defer reply.Release()

	span, self := rec.last(), binder.Caller(t.Context())
	equal(t, "the status", span.Status(), sdktrace.Status{Code: codes.Error, Description: "service error 7: no"})
	equal(t, "the scope", span.InstrumentationScope().Name, otelbinder.ScopeName)
	equal(t, "the attributes", asMap(span.Attributes()), map[string]string{
		"rpc.system.name": "binder", "rpc.method": "test.IHop/fail", "rpc.status_code": "SERVICE_SPECIFIC", "error.type": "SERVICE_SPECIFIC",
		"binder.interface": descriptor, "binder.code": "3", "binder.oneway": "false", "binder.service_error": "7", "on": "span",
		"binder.request.size": "8", "binder.reply.size": fmt.Sprint(reply.Len()),
		"binder.caller.pid": fmt.Sprint(self.PID), "binder.caller.uid": fmt.Sprint(self.UID),
	})
	equal(t, "the measurements", rec.counts("rpc.server.call.duration"),
		map[string]uint64{strings.Replace(series("fail", "SERVICE_SPECIFIC"), " rpc.method", " on:metric rpc.method", 1): 1})
}

func TestStatuses(t *testing.T) {
	rec := newRecorder(t)
	for _, tc := range []struct {
		err  error
		want string
	}{
		{nil, "OK"},
		{io.EOF, "ILLEGAL_STATE"},
		{fmt.Errorf("%w: go away", binder.ErrSecurity), "SECURITY"},
		{parcel.ErrUnexpectedNull, "NULL_POINTER"},
		{errors.ErrUnsupported, "UNSUPPORTED"},
		{fmt.Errorf("waiting: %w", context.DeadlineExceeded), "DEADLINE_EXCEEDED"},
		{binder.ErrDeadObject, "DEAD_OBJECT"},
		{&binder.TooLargeError{}, "TOO_LARGE"},
		{&binder.Exception{Code: -12345, Message: "\xff" + strings.Repeat("é", 5000)}, "_OTHER"},
	} {
		equal(t, "the error", rec.observe(t.Context(), &binder.Call{}, returning(tc.err)), tc.err)
		span := rec.last()
		equal(t, fmt.Sprintf("the status of %.40v", tc.err), asMap(span.Attributes())["rpc.status_code"], tc.want)
		equal(t, "the span has failed", span.Status().Code == codes.Error, tc.err != nil)
		text := span.Status().Description
		equal(t, "its text is short and valid", len(text) < 1100 && utf8.ValidString(text), true)
	}
}

func TestAPanicEndsTheSpan(t *testing.T) {
	rec := newRecorder(t)
	defer func() {
		equal(t, "the panic", recover(), any("boom"))
		equal(t, "the span", rec.last().Status().Code, codes.Error)
		equal(t, "the measurements", rec.counts("rpc.server.call.duration"), map[string]uint64{series("ask", "PANIC"): 1})
	}()
	_ = rec.observe(t.Context(), &binder.Call{Interface: descriptor, Method: "ask", Incoming: true}, func(context.Context) error { panic("boom") })
}

func TestCodesThatAPeerChoosesMakeNoSeries(t *testing.T) {
	rec := newRecorder(t)
	hop := newHop(func(_ context.Context, code uint32, _, _ *parcel.Parcel) error {
		return binder.ServiceError(int32(code), "")
	}, binder.WithInterceptors(rec.observe))
	for code := range uint32(50) {
		_, _ = hop.Transact(t.Context(), 100+code, nil)
	}
	equal(t, "the span's name", rec.last().Name(), "binder")
	equal(t, "the measurements", rec.counts("rpc.server.call.duration"), map[string]uint64{series("", "SERVICE_SPECIFIC"): 50})
}

const (
	callersTrace = "0af7651916cd43dd8448eb211c80319c"
	callersSpan  = "b7ad6b7169203331"
)

func fromCaller(ctx context.Context, sampled string) context.Context {
	return binder.WithMetadata(ctx, "traceparent", "00-"+callersTrace+"-"+callersSpan+"-"+sampled)
}

func TestALocalCallIsAChildOfTheCurrentSpan(t *testing.T) {
	rec := newRecorder(t)
	ctx, current := rec.tracer.Start(fromCaller(t.Context(), "01"), "work")
	must(t, rec.observe(ctx, &binder.Call{Incoming: true}, returning(nil)))
	equal(t, "the parent", rec.last().Parent().SpanID(), current.SpanContext().SpanID())
}

func TestAPublicEndpointOnlyLinksToItsCaller(t *testing.T) {
	rec := newRecorder(t, otelbinder.WithPublicEndpoint())
	must(t, rec.observe(fromCaller(t.Context(), "00"), &binder.Call{Incoming: true}, returning(nil)))
	span := rec.last() // so it was sampled, against the caller's wish
	equal(t, "it has a parent", span.Parent().IsValid(), false)
	equal(t, "the link", span.Links()[0].SpanContext.SpanID().String(), callersSpan)
}

func TestATracePassesThroughCallsThatAreNotRecorded(t *testing.T) {
	rec := newRecorder(t, otelbinder.WithFilter(func(call *binder.Call) bool { return call.Method != "quiet" }))
	for _, call := range []binder.Call{{Method: "quiet"}, {Interface: "gobinder.grpc.Streams", Method: "frames"}} {
		incoming, sent := call, ""
		incoming.Incoming = true
		must(t, rec.observe(fromCaller(t.Context(), "01"), &incoming, func(ctx context.Context) error {
			return rec.observe(binder.WithoutMetadata(ctx), &call, func(ctx context.Context) error {
				sent = binder.Metadata(ctx, "traceparent")
				return nil
			})
		}))
		equal(t, "what is sent on", sent, "00-"+callersTrace+"-"+callersSpan+"-01")
	}
	equal(t, "spans", len(rec.spans.Started()), 0)
	equal(t, "series", len(rec.counts("rpc.client.call.duration")), 0)
}

func TestBaggageThatAHandlerDropsIsNotSentOn(t *testing.T) {
	rec := newRecorder(t)
	must(t, rec.observe(binder.WithMetadata(t.Context(), "baggage", "secret=1"), &binder.Call{Incoming: true}, func(ctx context.Context) error {
		equal(t, "what arrived", baggage.FromContext(ctx).String(), "secret=1")
		return rec.observe(baggage.ContextWithoutBaggage(ctx), &binder.Call{}, func(ctx context.Context) error {
			equal(t, "what is sent on", binder.Metadata(ctx, "baggage"), "")
			return nil
		})
	}))
}

func TestTheGlobalPropagatorMayBeSetLate(t *testing.T) {
	observe, sent := otelbinder.NewInterceptor(), ""
	send := func() {
		must(t, observe(binder.WithMetadata(t.Context(), "baggage", "old=1"), &binder.Call{}, func(ctx context.Context) error {
			sent = binder.Metadata(ctx, "baggage")
			return nil
		}))
	}
	send()
	otel.SetTextMapPropagator(propagators)
	send()
	equal(t, "baggage that the context no longer has", sent, "")
}

// BenchmarkInterceptor gives what one side of a call pays, with the SDK but no exporter.
func BenchmarkInterceptor(b *testing.B) {
	for _, sampler := range []sdktrace.Sampler{sdktrace.NeverSample(), sdktrace.AlwaysSample()} {
		for _, side := range []string{"client", "server"} {
			b.Run(sampler.Description()+"/"+side, func(b *testing.B) {
				observe := otelbinder.NewInterceptor(otelbinder.WithPropagators(propagators),
					otelbinder.WithTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSampler(sampler))),
					otelbinder.WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(sdkmetric.NewManualReader()))))
				ctx, call, next := context.Background(), &binder.Call{Interface: descriptor, Method: "ask", Incoming: side == "server"}, returning(nil)
				if call.Incoming {
					ctx = fromCaller(ctx, "01")
				}
				b.ReportAllocs()
				for b.Loop() {
					if err := observe(ctx, call, next); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
