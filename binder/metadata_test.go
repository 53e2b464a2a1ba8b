package binder_test

import (
	"context"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/montanaflynn/stats"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
)

// metadataOf describes the metadata of ctx, with a checksum for each long value.
func metadataOf(ctx context.Context) (text string) {
	for key, value := range binder.AllMetadata(ctx) {
		if len(value) > 20 {
			value = fmt.Sprint(len(value), "#", crc32.ChecksumIEEE([]byte(value)))
		}
		text += fmt.Sprintf("%s=%q ", key, value)
	}
	return text
}

// sized returns ctx with size bytes of metadata, which differ with the seed, or with none for size 0.
func sized(ctx context.Context, size, seed int) context.Context {
	return binder.WithMetadata(ctx, "k", string(pattern(max(size-1, 0), seed)))
}

var (
	// opMetadata(anything...) returns metadataOf its context, and the request's length and checksum.
	opMetadata = define(func(ctx context.Context, c call) error {
		write(c.reply, metadataOf(ctx), c.req.Len(), int(crc32.ChecksumIEEE(c.req.Bytes())))
		return nil
	})

	// opMetadataSequence(stream, number, metadata, anything...) is opSequence, but a call with other
	// metadata than it should have counts as out of order.
	opMetadataSequence = define(func(ctx context.Context, c call) error {
		stream, number := read[int](c.req), read[int](c.req)
		if read[string](c.req) != metadataOf(ctx) {
			number = -1
		}
		c.record(stream, number)
		return nil
	})

	// opRelayWith(key, value, object, code, rest...) is opRelay with one key changed.
	opRelayWith = define(func(ctx context.Context, c call) error {
		return operations[opRelay-1](binder.WithMetadata(ctx, read[string](c.req), read[string](c.req)), c)
	})
)

// wantMetadata checks that a call has ctx's metadata, and the parcel that it would have without any.
func (r *rig) wantMetadata(ctx context.Context, o *binder.Object, args ...any) {
	r.t.Helper()
	req := request(o, args...)
	want := fmt.Sprint(metadataOf(ctx), req.Len(), crc32.ChecksumIEEE(req.Bytes()))
	reply, err := o.Transact(ctx, opMetadata, req)
	must(r.t, err)
	defer reply.Release()
	wantEqual(r.t, "metadata, length and checksum", fmt.Sprint(read[string](reply), read[int](reply), read[int](reply)), want)
}

// smallRings make the most pieces of metadata, and a lane that cannot take the largest.
func smallRings() bindertest.Option {
	return bindertest.WithConfig(host.Config{RingSize: 4 << 10, BufferSize: smallBuffer})
}

func TestMetadataInAContext(t *testing.T) {
	first := binder.WithMetadata(binder.WithMetadata(t.Context(), "b", "1"), "a", "2")
	second := binder.WithMetadata(binder.WithMetadata(binder.WithMetadata(first, "b", "3"), "a", ""), "B", "4")
	wantEqual(t, "the first", metadataOf(first), `a="2" b="1" `)
	wantEqual(t, "the second", metadataOf(second), `B="4" b="3" `)
	wantEqual(t, "values", binder.Metadata(second, "b")+binder.Metadata(second, "a"), "3")
	wantEqual(t, "none", metadataOf(binder.WithoutMetadata(second)), "")
	for range binder.AllMetadata(first) {
		break
	}
	got, err := ask[string](second, localProbe(), opMetadata)
	must(t, err)
	wantEqual(t, "in a local call", got, metadataOf(second))
}

func TestMetadataTravelsWithEveryKindOfParcel(t *testing.T) {
	test := func(t *testing.T, r *rig) {
		p, file, known := r.start(), tempFile(t, "content"), token()
		r.do(p.obj, opKeep, known)
		pooled := r.newBlob(p.obj, 0)
		defer pooled.Release()
		parcels := [][]any{{}, {pattern(64, 0)}, {pattern(1020, 0)}, {pattern(5000, 0)}, {known, file}, {token()}, {pooled}}
		for i, size := range []int{100, 0, 2, 1010, 1019, 1020, 1021, 1022, 2045, 5000, binder.MaxMetadataSize, 0} {
			for j, args := range parcels {
				r.wantMetadata(sized(r.ctx, size, 100*i+j), p.obj, args...)
			}
		}
		for _, size := range []int{100, binder.MaxMetadataSize, 0} { // spilled, or lent
			r.wantMetadata(sized(r.ctx, size, 0), p.obj, pattern(3<<20, 0))
		}
	}
	t.Run("roomy", func(t *testing.T) { eachRoute(t, test) })
	t.Run("cramped", func(t *testing.T) { eachRoute(t, test, smallRings()) })
}

func TestMetadataNeedsNoBrokerOnALane(t *testing.T) {
	onRoute(t, bindertest.Lanes, nil, func(t *testing.T, r *rig) {
		p := r.start()
		r.Broker().Stop()
		defer r.Broker().Continue()
		for i := range 300 { // round the ring many times
			r.wantMetadata(sized(r.ctx, []int{100, binder.MaxMetadataSize, 3000}[i%3], i), p.obj, pattern(i*7, i))
		}
	}, bindertest.SeparateBroker())
}

func TestOnewayCallsKeepTheirMetadataAndOrder(t *testing.T) {
	test := func(t *testing.T, r *rig) {
		const streams = 3
		p, n, large := r.start(), scaled(1500), make([]byte, 40<<10)
		r.underTraffic(func() {
			must(t, together(streams, func(stream int) error {
				random := rand.New(rand.NewPCG(2, uint64(stream)))
				for number := range n { // mostly small enough for credit
					ctx := sized(r.ctx, []int{0, 0, 100, 100, 100, 900, 1100, binder.MaxMetadataSize}[random.IntN(8)], number)
					req := request(p.obj, stream, number, metadataOf(ctx))
					switch random.IntN(30) {
					case 0:
						write(req, token())
					case 1:
						write(req, large)
					}
					if err := p.obj.Send(ctx, opMetadataSequence, req); err != nil {
						return err
					}
				}
				return nil
			}))
			r.wantInOrder(p, streams*n)
		})
		wantEqual(t, "bytes still charged", r.settled().QueuedBytes, 0)
	}
	t.Run("roomy", func(t *testing.T) { eachRoute(t, test) })
	t.Run("cramped", func(t *testing.T) { eachRoute(t, test, smallRings()) })
}

func TestMetadataGoesOnDownTheChain(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		b := r.start("-workers", "1")
		c := callback(func(ctx context.Context, _, reply *parcel.Parcel) error {
			got, err := ask[string](binder.WithMetadata(ctx, "via", "c"), b.obj, opMetadata)
			write(reply, got)
			return err
		})
		ctx := binder.WithMetadata(binder.WithMetadata(r.ctx, "request", "7"), "secret", "s")
		for range 20 { // the last step needs the chain too, since b's one worker is waiting
			got, err := ask[string](ctx, b.obj, opRelayWith, "secret", "", c, uint32(1))
			must(t, err)
			wantEqual(t, "metadata", got, `request="7" via="c" `)
		}
	})
}

func TestAKeptContextKeepsItsOwnMetadata(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		const calls = 200
		kept := make(chan context.Context, calls)
		o := r.serve(r.Connect(), callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
			kept <- ctx
			return nil
		}))
		var handlers [calls]context.Context
		for i := range handlers {
			if ctx := sized(r.ctx, i%3*700, i); i%2 == 0 {
				must(t, invoke(ctx, o, 1))
			} else {
				must(t, o.Send(ctx, 1, nil))
			}
			handlers[i] = receive(t, "a context", kept)
		}
		p := r.start()
		for i, ctx := range handlers {
			wantEqual(t, "metadata", metadataOf(ctx), metadataOf(sized(r.ctx, i%3*700, i)))
			r.wantMetadata(context.WithoutCancel(ctx), p.obj)
		}
	})
}

func TestTooMuchMetadataFailsOnlyThatCall(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, many := r.start(), r.ctx
		for i := range binder.MaxMetadataKeys {
			many = binder.WithMetadata(many, fmt.Sprint(i), strings.Repeat("v", 120))
		}
		r.wantMetadata(many, p.obj)
		for _, c := range []struct {
			ctx  context.Context
			want error
			text string
		}{
			{sized(r.ctx, binder.MaxMetadataSize+1, 0), binder.ErrTooLarge, "binder: too much metadata: 8193 bytes of keys and values, limit 8192"},
			{binder.WithMetadata(many, "more", "v"), binder.ErrTooLarge, "65 keys, limit 64"},
			{binder.WithMetadata(r.ctx, "request id", "v"), binder.ErrIllegalArgument, `"request id"`},
		} {
			wantErr(t, invoke(c.ctx, p.obj, opSequence, 0, 0), c.want, c.text)
			wantErr(t, p.obj.Send(c.ctx, opSequence, request(p.obj, 0, 0)), c.want, c.text)
			r.wantMetadata(binder.WithoutMetadata(c.ctx), p.obj)

			_, err := r.Process().HasPermission(c.ctx, r.Process().Identity(), "any")
			must(t, err) // which it would not, if the metadata went along
		}
		r.wantInOrder(p, 0)
	})
}

// BenchmarkMetadata times a 64-byte call without metadata and with that of a trace.
func BenchmarkMetadata(b *testing.B) {
	traced := binder.WithMetadata(context.Background(), "traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01")
	traced = binder.WithMetadata(traced, "request-id", "0123456789abcdef01234567")
	for _, route := range []bindertest.Route{bindertest.Lanes, bindertest.Brokered} {
		b.Run(route.String(), func(b *testing.B) {
			const turn = 1000 // calls; the two kinds take turns, since a machine's speed drifts
			sys := bindertest.New(b, route, bindertest.SeparateBroker())
			sys.Start("probe", bindertest.Args("-name", "probe"))
			o, data := sys.Service("probe"), pattern(64, 0)
			var turns [2]stats.Float64Data
			for b.Loop() {
				for i, ctx := range []context.Context{context.Background(), traced} {
					start := time.Now()
					for range turn {
						if err := smallCall(ctx, o, data, false); err != nil {
							b.Fatal(err)
						}
					}
					turns[i] = append(turns[i], float64(time.Since(start))/turn)
				}
			}
			plain, _ := turns[0].Median() // fails only with no turns
			with, _ := turns[1].Median()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(plain, "plain-ns")
			b.ReportMetric(with, "traced-ns")
			b.ReportMetric(with/plain, "traced/plain")
		})
	}
}
