package otelbinder

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/propagation"

	"github.com/gobinder/gobinder/binder"
)

// received is a call's metadata, for a propagator to read.
type received struct{ ctx context.Context }

func (r received) Get(key string) string { return binder.Metadata(r.ctx, key) }
func (received) Set(string, string)      {}

func (r received) Keys() (keys []string) {
	for key := range binder.AllMetadata(r.ctx) {
		keys = append(keys, key)
	}
	return keys
}

type field struct{ key, value string }

func (f field) size() int { return len(f.key) + len(f.value) }

// toSend collects what a propagator writes.
type toSend []field

func (*toSend) Get(string) string       { return "" }
func (s *toSend) Set(key, value string) { *s = append(*s, field{key, value}) }
func (*toSend) Keys() []string          { return nil }

// A sender puts the trace and baggage of a context in its metadata.
type sender struct {
	propagator propagation.TextMapPropagator
	knownKeys  atomic.Pointer[[]string]
}

// keys returns those that the propagator may write. Asking is dear, but the global one has none until it is set.
func (s *sender) keys() []string {
	if known := s.knownKeys.Load(); known != nil {
		return *known
	}
	keys := s.propagator.Fields()
	if len(keys) > 0 {
		s.knownKeys.Store(&keys)
	}
	return keys
}

// inject leaves out what would break the limits of metadata, the largest first, since tracing must not fail a call.
func (s *sender) inject(ctx context.Context) context.Context {
	var fields toSend
	s.propagator.Inject(ctx, &fields)
	// Metadata goes on from the call that is being served, and would bring back what a handler has removed.
	for _, key := range s.keys() {
		if binder.Metadata(ctx, key) != "" {
			ctx = binder.WithMetadata(ctx, key, "")
		}
	}
	keys, size := 0, 0
	for key, value := range binder.AllMetadata(ctx) {
		keys, size = keys+1, size+field{key, value}.size()
	}
	slices.SortStableFunc(fields, func(a, b field) int { return cmp.Compare(a.size(), b.size()) })
	for _, f := range fields {
		if keys, size = keys+1, size+f.size(); keys > binder.MaxMetadataKeys || size > binder.MaxMetadataSize {
			otel.Handle(fmt.Errorf("otelbinder: %s is not sent: the call's metadata would have %d keys and %d bytes, limits %d and %d",
				f.key, keys, size, binder.MaxMetadataKeys, binder.MaxMetadataSize))
			continue
		}
		ctx = binder.WithMetadata(ctx, f.key, f.value)
	}
	return ctx
}
