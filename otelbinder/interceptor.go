// Package otelbinder records Binder calls as OpenTelemetry spans and metrics, under the semantic
// conventions for RPC, and carries the trace and its baggage from process to process in the calls' metadata.
//
//	observe := otelbinder.NewInterceptor()
//	proc, err := binder.Connect(ctx, binder.WithClientInterceptors(observe), binder.WithServerInterceptors(observe))
//
// The histograms rpc.client.call.duration and rpc.server.call.duration count every call by its method and
// status, so they also give the rate of errors.
package otelbinder

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/gobinder/gobinder/binder"
)

// ScopeName is the name of the instrumentation scope.
const ScopeName = "github.com/gobinder/gobinder/otelbinder"

// grpcFrames is the interface that carries the messages of grpcbinder's streams, which are no calls to
// the user. The call that opens a stream is recorded under its method's name.
const grpcFrames = "gobinder.grpc.Streams"

// maxStatusText is how much of an error, which a peer may have written, goes into a span.
const maxStatusText = 1 << 10

type observer struct {
	config
	tracer  trace.Tracer
	metrics *metrics
}

// NewInterceptor returns an interceptor for clients and servers, of a process or of one object. By default
// it uses OpenTelemetry's global providers and propagator.
func NewInterceptor(opts ...Option) binder.Interceptor {
	c := newConfig(opts)
	o := &observer{config: c, tracer: c.tracers.Tracer(ScopeName, trace.WithSchemaURL(semconv.SchemaURL)), metrics: newMetrics(c)}
	return o.intercept
}

func (o *observer) intercept(ctx context.Context, call *binder.Call, next func(context.Context) error) (err error) {
	var untrusted trace.SpanContext
	if call.Incoming {
		ctx, untrusted = o.join(ctx, call)
	}
	if call.Interface == grpcFrames || !o.filter(call) {
		return next(o.passOn(ctx, call))
	}
	start, method := time.Now(), methodOf(call)
	ctx, span := o.startSpan(ctx, call, method, untrusted)
	status := statusPanic
	defer func() {
		o.metrics.record(ctx, call.Incoming, method, status, time.Since(start))
		endSpan(span, call, status, err)
	}()
	err = next(o.passOn(ctx, call))
	status = statusOf(err)
	return err
}

// join takes the trace and baggage from an incoming call. It returns the caller's span apart, if that is
// not to be the parent.
func (o *observer) join(ctx context.Context, call *binder.Call) (context.Context, trace.SpanContext) {
	// In a local call the context has both already, and its metadata may be those of an earlier call.
	if trace.SpanContextFromContext(ctx).IsValid() {
		return ctx, trace.SpanContext{}
	}
	ctx = o.propagator.Extract(ctx, received{ctx})
	if o.public(ctx, call) {
		return trace.ContextWithSpanContext(ctx, trace.SpanContext{}), trace.SpanContextFromContext(ctx)
	}
	return ctx, trace.SpanContext{}
}

func (o *observer) passOn(ctx context.Context, call *binder.Call) context.Context {
	if call.Incoming {
		return ctx
	}
	return inject(ctx, o.propagator)
}

var (
	asClient = trace.WithSpanKind(trace.SpanKindClient)
	asServer = trace.WithSpanKind(trace.SpanKindServer)
)

func (o *observer) startSpan(ctx context.Context, call *binder.Call, m method, link trace.SpanContext) (context.Context, trace.Span) {
	name, qualified := m.names()
	attrs := m.appendAttributes(make([]attribute.KeyValue, 0, 8+len(o.spanAttributes)), qualified)
	attrs = append(attrs, codeKey.Int64(int64(call.Code)), onewayKey.Bool(call.Oneway), requestSizeKey.Int(call.RequestSize))
	kind := asClient
	if call.Incoming {
		who := binder.Caller(ctx)
		kind, attrs = asServer, append(attrs, callerPIDKey.Int(who.PID), callerUIDKey.Int64(int64(who.UID)))
	}
	opts := []trace.SpanStartOption{kind, trace.WithAttributes(append(attrs, o.spanAttributes...)...)}
	if link.IsValid() {
		opts = append(opts, trace.WithLinks(trace.Link{SpanContext: link}))
	}
	return o.tracer.Start(ctx, name, opts...)
}

func endSpan(span trace.Span, call *binder.Call, status string, err error) {
	if span.IsRecording() {
		attrs := appendStatus([]attribute.KeyValue{replySizeKey.Int(call.ReplySize)}, status)
		if code, ok := serviceCode(err); ok {
			attrs = append(attrs, serviceCodeKey.Int(code))
		}
		span.SetAttributes(attrs...)
		if status != statusOK {
			span.SetStatus(codes.Error, statusText(err))
		}
	}
	span.End()
}

func statusText(err error) string {
	if err == nil {
		return "the call panicked"
	}
	text := err.Error()
	return strings.ToValidUTF8(text[:min(len(text), maxStatusText)], "\uFFFD") // or an exporter refuses the whole batch
}
