package binder_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

func init() {
	// It serves a desk with the descriptor that it is given, and posts what its interceptor sees.
	bindertest.Register("desk", func(ctx context.Context, self *bindertest.Self) error {
		refuseNamed := func(ctx context.Context, call *binder.Call, next next) error {
			if call.Method != "" && call.Method == binder.Metadata(ctx, "refuse") {
				return fmt.Errorf("%w: not for pid %d", binder.ErrSecurity, binder.Caller(ctx).PID)
			}
			return next(ctx)
		}
		return self.Serve(ctx, "desk", newDesk(self.Args()[0], binder.WithInterceptors(marking("g"), refuseNamed), binder.WithInterceptors(marking("h"))),
			binder.WithServerInterceptors(telling(self.Post), marking("e")), binder.WithServerInterceptors(marking("f")),
			binder.WithLogger(slog.New(slog.DiscardHandler)))
	})
	bindertest.Register("timed desks", func(ctx context.Context, self *bindertest.Self) error {
		return self.Serve(ctx, "desks", callback(func(_ context.Context, req, reply *parcel.Parcel) error {
			write(reply, newDesk("test.ITimed", binder.WithInterceptors(timedInterceptors(req.ReadString())...)))
			return nil
		}))
	})
}

// telling reports each call to a desk when it ends.
func telling(tell func(string)) binder.Interceptor {
	return func(ctx context.Context, call *binder.Call, next next) error {
		outcome := "panic"
		defer func() {
			if !strings.Contains(call.Interface, "ServiceManager") {
				tell(fmt.Sprintf("%s/%s oneway=%v incoming=%v %d>%d %s", call.Interface, call.Method, call.Oneway, call.Incoming, call.RequestSize, call.ReplySize, outcome))
			}
		}()
		err := next(ctx)
		outcome, _, _ = strings.Cut(fmt.Sprint(err), ":")
		return err
	}
}

// A deskRig is a desk in another process, and a connection with client interceptors.
type deskRig struct {
	*remote
	proc       *binder.Process
	descriptor string // is new, since what a client has learned of an interface stays
	told       chan string
}

func startDesk(r *rig) *deskRig {
	defer r.setup()()
	d := &deskRig{descriptor: fmt.Sprintf("test.I%08x", rand.Uint32()), told: make(chan string, 1024)}
	d.remote = &remote{Child: r.Start("desk", bindertest.Args(d.descriptor), bindertest.Env(r.env...)), t: r.t, name: "desk"}
	d.proc = r.Connect(binder.WithClientInterceptors(telling(func(s string) { d.told <- s }), marking("a")), binder.WithClientInterceptors(marking("b")))
	d.obj = r.warm(r.find(d.proc, d.remote))
	return d
}

func TestInterceptorsSeeEachEndOfACall(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		d := startDesk(r)
		both := func(method, client, server string) {
			t.Helper()
			wantEqual(t, "the client saw", <-d.told, fmt.Sprintf("%s/%s incoming=false %s", d.descriptor, method, client))
			d.expect(fmt.Sprintf("%s/%s incoming=true %s", d.descriptor, method, server))
		}
		r.do(d.obj, deskEcho, d.descriptor, pattern(100, 0))
		both("echo oneway=false", "140>108 <nil>", "140>108 <nil>")
		r.send(d.obj, deskEcho, d.descriptor, pattern(100, 0))
		both("echo oneway=true", "140>0 <nil>", "140>0 <nil>")
		wantErr(t, invoke(r.ctx, d.obj, deskFail, d.descriptor), errDesk)
		both("fail oneway=false", "36>0 service error 9", "36>0 service error 9")
		r.do(d.obj, deskThrow, d.descriptor)
		both("throw oneway=false", "36>32 service error 9", "36>32 service error 9")
		wantErr(t, invoke(r.ctx, d.obj, deskMisread, d.descriptor), binder.ErrBadParcelable)
		both("misread oneway=false", "36>0 bad parcelable", "36>0 parcel")
		wantErr(t, invoke(r.ctx, d.obj, deskMiswrite, d.descriptor), io.ErrShortWrite)
		both("miswrite oneway=false", "36>0 illegal state", "36>0 short write")
		wantErr(t, invoke(r.ctx, d.obj, deskPanic, d.descriptor), binder.ErrIllegalState, "panicked")
		both("panic oneway=false", "36>0 illegal state", "36>0 panic")
		wantErr(t, invoke(r.ctx, d.obj, 99, d.descriptor), binder.ErrUnknownTransaction)
		both(" oneway=false", "36>0 binder", "36>0 binder")

		// Of the built-in calls, they see only the last.
		must(t, d.obj.Ping(r.ctx))
		_, err := d.obj.Description(r.ctx)
		must(t, err)
		must(t, d.obj.Dump(r.ctx, io.Discard))
		both("@dump oneway=false", "4>12 <nil>", "4>12 <nil>")

		broken := request(d.obj, d.descriptor)
		broken.Fail(io.ErrShortBuffer)
		wantErr(t, d.obj.Send(r.ctx, deskEcho, broken), io.ErrShortBuffer)
		wantEqual(t, "the client saw", <-d.told, d.descriptor+"/echo oneway=true incoming=false 36>0 short buffer")
	})
}

func TestInterceptorsRunInOrderAndMayRefuse(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		d := startDesk(r)
		path := func(o *binder.Object) string { return fetch[string](r, o, deskMetadata, d.descriptor) }
		removeC, removeD := d.obj.Intercept(marking("c")), d.obj.Intercept(marking("d"))
		wantEqual(t, "all of them", path(d.obj), "abcdefgh")
		wantEqual(t, "another connection", path(r.find(r.Process(), d.remote)), "efgh")
		removeC()
		removeC()
		wantEqual(t, "without one", path(r.find(d.proc, d.remote)), "abdefgh")
		removeD()

		wantErr(t, invoke(binder.WithMetadata(r.ctx, "refuse", "panic"), d.obj, deskPanic, d.descriptor), binder.ErrSecurity, fmt.Sprint("pid ", os.Getpid()))
		wantErr(t, d.obj.Dump(binder.WithMetadata(r.ctx, "refuse", "@dump"), io.Discard), binder.ErrSecurity)

		defer d.obj.Intercept(refusing)()
		brokered, onLanes := r.routes(func() { wantErr(t, invoke(r.ctx, d.obj, deskEcho, d.descriptor), binder.ErrSecurity) })
		wantEqual(t, "calls that a client's refusal made", brokered+onLanes, 0)
	})
}

func TestClientInterceptorsSeeTheServiceManager(t *testing.T) {
	proc := bindertest.New(t).Connect(binder.WithClientInterceptors(func(_ context.Context, call *binder.Call, _ next) error {
		return fmt.Errorf("%w: %s", binder.ErrSecurity, call.Method)
	}))
	_, err := servicemanager.New(proc).Check(t.Context(), "any")
	wantErr(t, err, binder.ErrSecurity, "security error: find")
}

func TestLearningNamesHoldsUpNoOnewayCall(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		d := startDesk(r)
		d.Stop()
		// A call that waited for the name would take a whole second, every time.
		eventually(t, "a new proxy's first call is quick", true, func() bool {
			d.obj.Release()
			d.obj = r.find(d.proc, d.remote)
			start := time.Now()
			must(t, d.obj.TrySend(r.ctx, deskEcho, request(d.obj, d.descriptor, []byte{})))
			wantEqual(t, "the client saw", <-d.told, "/ oneway=true incoming=false 40>0 <nil>")
			return time.Since(start) < time.Second
		})
		d.Continue()
		eventually(t, "a later call", d.descriptor+"/echo oneway=true incoming=false 40>0 <nil>", func() string {
			r.send(d.obj, deskEcho, d.descriptor, []byte{})
			return <-d.told
		})
		r.underTraffic(func() { must(t, d.obj.Ping(r.ctx)) })
	})
}

func TestNewProxiesOfAKnownInterfaceAreNotAsked(t *testing.T) {
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		d := startDesk(r)
		r.do(d.obj, deskThrow, d.descriptor)
		first := <-d.told
		for range 10 {
			d.obj.Release()
			d.obj = r.find(d.proc, d.remote)
			brokered, _ := r.routes(func() { r.do(d.obj, deskThrow, d.descriptor) })
			wantEqual(t, "calls", brokered, 1)
			wantEqual(t, "the client saw", <-d.told, first)
		}
	})
}

func TestObjectsWithNoUsefulDescription(t *testing.T) {
	onRoute(t, bindertest.Brokered, nil, func(t *testing.T, r *rig) {
		for _, description := range []string{"", "not JSON", deskDescription + strings.Repeat(" ", 1<<20)} {
			var saw binder.Call
			o := r.serve(r.Connect(), callback(func(context.Context, *parcel.Parcel, *parcel.Parcel) error { return nil }, binder.WithDescription(description)))
			o.Intercept(func(ctx context.Context, call *binder.Call, next next) error {
				saw = *call
				return next(ctx)
			})
			r.do(o, deskEcho)
			wantEqual(t, "the client saw", saw, binder.Call{Object: o, Interface: "test.ICallback", Code: deskEcho})
		}
	})
}

func timedInterceptors(kind string) []binder.Interceptor {
	return map[string][]binder.Interceptor{
		"empty": {func(ctx context.Context, _ *binder.Call, next next) error { return next(ctx) }},
		"log":   {binder.LogCalls(slog.New(slog.NewTextHandler(io.Discard, nil)))},
	}[kind]
}

// BenchmarkInterceptors takes turns between 64-byte calls with no interceptor, and with one at each end.
// All share one lane, so that they meet the same machine.
func BenchmarkInterceptors(b *testing.B) {
	const batch = 200
	kinds, data := []string{"none", "empty", "log"}, pattern(64, 0)
	sys, desks, times := bindertest.New(b, bindertest.Lanes), map[string]*binder.Object{}, map[string][]float64{}
	sys.Start("timed desks")
	for _, kind := range kinds {
		desk, err := ask[*binder.Object](b.Context(), sys.Service("desks"), 1, kind)
		if desks[kind] = desk; err != nil {
			b.Fatal(err)
		}
		if list := timedInterceptors(kind); list != nil {
			desk.Intercept(list...)
		}
	}
	for b.Loop() {
		for kind, desk := range desks {
			start := time.Now()
			for range batch {
				req := desk.NewRequest()
				req.WriteInterfaceToken("test.ITimed")
				req.WriteBytes(data)
				reply, err := desk.Transact(context.Background(), deskEcho, req)
				if reply.Release(); err != nil {
					b.Fatal(err)
				}
			}
			times[kind] = append(times[kind], float64(time.Since(start))/batch)
		}
	}
	median := func(kind string) float64 { return slices.Sorted(slices.Values(times[kind]))[len(times[kind])/2] }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median("none"), "none-ns/call")
	for _, kind := range kinds[1:] {
		b.ReportMetric(median(kind)/median("none"), kind+"/none")
	}
}
