package otelbinder

import (
	"context"
	"slices"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/semconv/v1.45.0/rpcconv"
)

// buckets are the conventions', after six more: theirs start at 100 µs, which most calls stay far below.
var buckets = []float64{
	1e-6, 2.5e-6, 5e-6, 1e-5, 2.5e-5, 5e-5,
	0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
}

type series struct {
	method
	status string
}

type metrics struct {
	client, server metric.Float64Histogram
	options        *memo[series, []metric.RecordOption]
}

func newMetrics(c config) *metrics {
	meter := c.meters.Meter(ScopeName, metric.WithSchemaURL(semconv.SchemaURL))
	return &metrics{
		client: newHistogram(meter, rpcconv.ClientCallDuration{}), server: newHistogram(meter, rpcconv.ServerCallDuration{}),
		options: newMemo(func(s series) []metric.RecordOption {
			attrs := appendStatus(s.appendAttributes(slices.Clone(c.metricAttributes)), s.status)
			return []metric.RecordOption{metric.WithAttributeSet(attribute.NewSet(attrs...))}
		}),
	}
}

// A convention is an instrument as package rpcconv describes it.
type convention interface {
	Name() string
	Unit() string
	Description() string
}

func newHistogram(meter metric.Meter, c convention) metric.Float64Histogram {
	h, err := meter.Float64Histogram(c.Name(), metric.WithUnit(c.Unit()), metric.WithDescription(c.Description()),
		metric.WithExplicitBucketBoundaries(buckets...))
	if err != nil {
		otel.Handle(err)
	}
	if h == nil {
		return noop.Float64Histogram{}
	}
	return h
}

func (m *metrics) record(ctx context.Context, incoming bool, name method, status string, took time.Duration) {
	h := m.client
	if incoming {
		h = m.server
	}
	if h.Enabled(ctx) {
		h.Record(ctx, took.Seconds(), m.options.get(series{name, status})...)
	}
}
