package otelbinder

import (
	"context"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/gobinder/gobinder/binder"
)

// An Option configures [NewInterceptor]. One that is given nil keeps the default.
type Option func(*config)

type config struct {
	tracers    trace.TracerProvider
	meters     metric.MeterProvider
	propagator propagation.TextMapPropagator
	filter     func(*binder.Call) bool
	public     func(context.Context, *binder.Call) bool

	spanAttributes, metricAttributes []attribute.KeyValue
}

func newConfig(opts []Option) (c config) {
	for _, apply := range opts {
		apply(&c)
	}
	if c.tracers == nil {
		c.tracers = otel.GetTracerProvider()
	}
	if c.meters == nil {
		c.meters = otel.GetMeterProvider()
	}
	if c.propagator == nil {
		c.propagator = otel.GetTextMapPropagator()
	}
	if c.filter == nil {
		c.filter = func(*binder.Call) bool { return true }
	}
	if c.public == nil {
		c.public = func(context.Context, *binder.Call) bool { return false }
	}
	return c
}

// WithTracerProvider sets where spans go.
func WithTracerProvider(p trace.TracerProvider) Option { return func(c *config) { c.tracers = p } }

// WithMeterProvider sets where metrics go.
func WithMeterProvider(p metric.MeterProvider) Option { return func(c *config) { c.meters = p } }

// WithPropagators sets what carries the trace and baggage in a call's metadata. The global one carries
// nothing until otel.SetTextMapPropagator has been called.
func WithPropagators(p propagation.TextMapPropagator) Option {
	return func(c *config) { c.propagator = p }
}

// WithFilter records only the calls for which record returns true. The trace still passes through the others.
func WithFilter(record func(*binder.Call) bool) Option { return func(c *config) { c.filter = record } }

// WithPublicEndpoint starts a new trace for each incoming call, with a link to the caller's span. Callers
// then cannot choose which trace a server's spans join, or whether they are sampled.
func WithPublicEndpoint() Option {
	return WithPublicEndpointFn(func(context.Context, *binder.Call) bool { return true })
}

// WithPublicEndpointFn is [WithPublicEndpoint] for the calls for which public returns true. It can ask
// [binder.Caller] and [binder.SameUser].
func WithPublicEndpointFn(public func(context.Context, *binder.Call) bool) Option {
	return func(c *config) { c.public = public }
}

// WithSpanAttributes adds attributes to every span.
func WithSpanAttributes(attrs ...attribute.KeyValue) Option {
	return func(c *config) { c.spanAttributes = append(c.spanAttributes, attrs...) }
}

// WithMetricAttributes adds attributes to every measurement.
func WithMetricAttributes(attrs ...attribute.KeyValue) Option {
	return func(c *config) { c.metricAttributes = append(c.metricAttributes, attrs...) }
}
