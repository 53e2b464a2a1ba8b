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
	"slices"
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
	starts  *memo[spanKind, spanStart]
	sender  sender
	metrics *metrics
}

// NewInterceptor returns an interceptor for clients and servers, of a process or of one object. By default
// it uses OpenTelemetry's global providers and propagator.
func NewInterceptor(opts ...Option) binder.Interceptor {
	c := newConfig(opts)
	o := &observer{config: c, tracer: c.tracers.Tracer(ScopeName, trace.WithSchemaURL(semconv.SchemaURL)), metrics: newMetrics(c)}
	o.starts, o.sender.propagator = newMemo(o.spanStart), c.propagator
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
		endSpan(ctx, span, call, status, err)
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
	return o.sender.inject(ctx)
}

type spanKind struct {
	method
	incoming bool
}

// A spanStart is what all spans of one kind start with, and so what a sampler sees.
type spanStart struct {
	name string
	opts []trace.SpanStartOption
}

func (o *observer) spanStart(k spanKind) spanStart {
	name, _ := k.names()
	kind := trace.SpanKindClient
	if k.incoming {
		kind = trace.SpanKindServer
	}
	attrs := append(k.appendAttributes(nil), o.spanAttributes...)
	return spanStart{name, []trace.SpanStartOption{trace.WithSpanKind(kind), trace.WithAttributes(attrs...)}}
}

func (o *observer) startSpan(ctx context.Context, call *binder.Call, m method, link trace.SpanContext) (context.Context, trace.Span) {
	start := o.starts.get(spanKind{m, call.Incoming})
	if link.IsValid() {
		start.opts = append(slices.Clip(start.opts), trace.WithLinks(trace.Link{SpanContext: link}))
	}
	return o.tracer.Start(ctx, start.name, start.opts...)
}

// endSpan adds the attributes that differ from call to call, which a span that is not sampled is spared.
func endSpan(ctx context.Context, span trace.Span, call *binder.Call, status string, err error) {
	if span.IsRecording() {
		attrs := append(make([]attribute.KeyValue, 0, 9), codeKey.Int64(int64(call.Code)), onewayKey.Bool(call.Oneway),
			requestSizeKey.Int(call.RequestSize), replySizeKey.Int(call.ReplySize))
		if attrs = appendStatus(attrs, status); call.Incoming {
			who := binder.Caller(ctx)
			attrs = append(attrs, callerPIDKey.Int(who.PID), callerUIDKey.Int64(int64(who.UID)))
		}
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
