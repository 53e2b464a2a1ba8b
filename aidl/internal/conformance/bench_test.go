package conformance_test

import (
	"context"
	"slices"
	"testing"
	"time"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

const (
	addCode = binder.FirstCall + 10
	rawCode = binder.FirstCall + 100
)

// newGeneratedAndRaw serves both forms of add from one object, so that they share a route.
func newGeneratedAndRaw() *binder.Object {
	stub := c.NewCalculatorStub(calculator{}).Handler()
	return binder.NewObject(c.CalculatorDescriptor, binder.HandlerFunc(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
		if code != rawCode {
			return stub.ServeBinder(ctx, code, req, reply)
		}
		reply.WriteInt64(int64(req.ReadInt32()) + req.ReadInt64())
		return nil
	}))
}

// rawAdd is the least that a call can be: it has no token and no status.
func rawAdd(ctx context.Context, obj *binder.Object, a int32, b int64) (int64, error) {
	req := obj.NewRequest()
	req.WriteInt32(a)
	req.WriteInt64(b)
	reply, err := obj.Transact(ctx, rawCode, req)
	if err != nil {
		return 0, err
	}
	defer reply.Release()
	return reply.ReadInt64(), reply.Err()
}

func generatedAdd(ctx context.Context, obj *binder.Object, a int32, b int64) (int64, error) {
	return c.AsCalculator(obj).Add(ctx, a, b)
}

// BenchmarkGeneratedAgainstRaw takes turns between the two calls, so that both meet the same
// machine, and reports the median of each.
func BenchmarkGeneratedAgainstRaw(b *testing.B) {
	const batch = 100
	for _, route := range []bindertest.Route{bindertest.Brokered, bindertest.Lanes} {
		b.Run(route.String(), func(b *testing.B) {
			sys := bindertest.New(b, route)
			sys.Start("both")
			obj, ctx := sys.Service("both"), context.Background()
			timeBatch := func(add func(context.Context, *binder.Object, int32, int64) (int64, error)) float64 {
				start := time.Now()
				for i := range int64(batch) {
					if sum, err := add(ctx, obj, 1, i); sum != i+1 {
						b.Fatalf("1 + %d = %d, %v", i, sum, err)
					}
				}
				return float64(time.Since(start)) / batch
			}
			var raw, generated []float64
			for b.Loop() {
				raw, generated = append(raw, timeBatch(rawAdd)), append(generated, timeBatch(generatedAdd))
			}
			slices.Sort(raw)
			slices.Sort(generated)
			middle := len(raw) / 2
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(raw[middle], "raw-ns/call")
			b.ReportMetric(generated[middle], "generated-ns/call")
			b.ReportMetric(generated[middle]/raw[middle], "generated/raw")
		})
	}
}

func TestGeneratedCallAllocatesNoMoreThanRaw(t *testing.T) {
	obj := newGeneratedAndRaw() // its handler is no stub, so both calls go through parcels
	raw := testing.AllocsPerRun(200, func() { _, _ = rawAdd(t.Context(), obj, 1, 2) })
	generated := testing.AllocsPerRun(200, func() { _, _ = generatedAdd(t.Context(), obj, 1, 2) })
	if generated > raw {
		t.Errorf("a generated call allocates %v times and a raw one %v", generated, raw)
	}
}
