package binder_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

type next = func(context.Context) error

// The methods of a desk.
const (
	deskEcho = iota + 1
	deskFail
	deskThrow
	deskMisread
	deskMiswrite
	deskPanic
	deskMetadata
)

const deskDescription = `{"methods":[{"name":"echo","code":1},{"name":"fail","code":2},{"name":"throw","code":3},
	{"name":"misread","code":4},{"name":"miswrite","code":5},{"name":"panic","code":6},{"name":"metadata","code":7}]}`

var errDesk = binder.ServiceError(9, "closed")

// newDesk returns an object whose methods end in each way that a call can.
func newDesk(descriptor string, opts ...binder.ObjectOption) *binder.Object {
	return binder.NewObject(descriptor, binder.HandlerFunc(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
		switch req.ReadString(); code {
		case deskEcho:
			binder.WriteStatus(reply, nil)
			reply.WriteBytes(req.ReadBytes())
		case deskFail:
			return errDesk
		case deskThrow:
			binder.WriteStatus(reply, errDesk)
		case deskMisread:
			req.ReadInt64()
		case deskMiswrite:
			reply.Fail(io.ErrShortWrite)
		case deskPanic:
			panic("boom")
		case deskMetadata:
			reply.WriteString(binder.Metadata(ctx, "path"))
		default:
			return binder.ErrUnknownTransaction
		}
		return nil
	}), append(opts, binder.WithDescription(deskDescription), binder.WithDump(dumpArguments))...)
}

// marking adds its mark to the metadata "path".
func marking(mark string) binder.Interceptor {
	return func(ctx context.Context, _ *binder.Call, next next) error {
		return next(binder.WithMetadata(ctx, "path", binder.Metadata(ctx, "path")+mark))
	}
}

func refusing(context.Context, *binder.Call, next) error { return binder.ErrSecurity }

// eachSide runs test with a function that puts interceptors on one side of a new local object.
func eachSide(t *testing.T, test func(*testing.T, func(binder.HandlerFunc, ...binder.Interceptor) *binder.Object)) {
	t.Run("server", func(t *testing.T) {
		test(t, func(h binder.HandlerFunc, list ...binder.Interceptor) *binder.Object {
			return binder.NewObject("test.ISide", h, binder.WithInterceptors(list...))
		})
	})
	t.Run("client", func(t *testing.T) {
		test(t, func(h binder.HandlerFunc, list ...binder.Interceptor) *binder.Object {
			o := binder.NewObject("test.ISide", h)
			o.Intercept(list...)
			return o
		})
	})
}

func TestAnInterceptorThatMisusesNext(t *testing.T) {
	var kept next
	cases := map[string]struct {
		intercept binder.Interceptor
		handler   error
		runs      int
		want      error
		words     string
	}{
		"never": {func(context.Context, *binder.Call, next) error { return nil }, nil, 0, binder.ErrIllegalState, "without calling next"},
		"nil":   {nil, nil, 0, binder.ErrIllegalState, "an interceptor is nil"},
		"twice": {func(ctx context.Context, _ *binder.Call, next next) error {
			return errors.Join(next(ctx), next(ctx))
		}, nil, 1, binder.ErrIllegalState, "twice"},
		"later": {func(_ context.Context, _ *binder.Call, next next) error {
			kept = next
			return errDesk
		}, nil, 0, errDesk, ""},
		"hides the error": {func(ctx context.Context, _ *binder.Call, next next) error {
			_ = next(ctx)
			return nil
		}, errDesk, 1, errDesk, ""},
		"hides a panic": {func(ctx context.Context, _ *binder.Call, next next) error {
			defer func() { _ = recover() }()
			return next(ctx)
		}, io.EOF, 1, binder.ErrIllegalState, "panicked"},
	}
	eachSide(t, func(t *testing.T, newObject func(binder.HandlerFunc, ...binder.Interceptor) *binder.Object) {
		for name, c := range cases {
			var runs int
			var outerSaw error
			outer := func(ctx context.Context, _ *binder.Call, next next) error {
				outerSaw = next(ctx)
				return outerSaw
			}
			err := invoke(t.Context(), newObject(func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error {
				if runs++; errors.Is(c.handler, io.EOF) {
					panic("boom")
				}
				return c.handler
			}, outer, c.intercept), 1)
			wantErr(t, err, c.want, c.words)
			wantErr(t, outerSaw, c.want, c.words)
			if kept != nil {
				wantErr(t, kept(t.Context()), binder.ErrIllegalState, "after it had returned")
			}
			wantEqual(t, name+": runs of the handler", runs, c.runs)
		}
	})
}

func TestACallLastsUntilNextIsDone(t *testing.T) {
	eachSide(t, func(t *testing.T, newObject func(binder.HandlerFunc, ...binder.Interceptor) *binder.Object) {
		synctest.Test(t, func(t *testing.T) {
			started, proceed, got := make(chan struct{}), make(chan struct{}), ""
			o := newObject(func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
				close(started)
				<-proceed
				got = req.ReadString()
				return nil
			}, func(ctx context.Context, _ *binder.Call, next next) error {
				go func() { _ = next(ctx) }()
				<-started
				return errDesk
			})
			result := make(chan error, 1)
			go func() { result <- invoke(t.Context(), o, 1, "still there") }()
			synctest.Wait()
			wantEqual(t, "the call has returned", len(result), 0)
			close(proceed)
			wantErr(t, <-result, errDesk)
			wantEqual(t, "the request", got, "still there")
		})
	})
}

func TestAFailedInterceptorLeavesNoFileOpen(t *testing.T) {
	cases := map[string]binder.Interceptor{
		"refuses": refusing,
		"panics":  func(context.Context, *binder.Call, next) error { panic("boom") },
		"fails afterwards": func(ctx context.Context, _ *binder.Call, next next) error {
			return errors.Join(next(ctx), errDesk)
		},
		"panics afterwards": func(ctx context.Context, _ *binder.Call, next next) error { panic(next(ctx)) },
	}
	eachSide(t, func(t *testing.T, newObject func(binder.HandlerFunc, ...binder.Interceptor) *binder.Object) {
		for name, intercept := range cases {
			file, err := os.CreateTemp(t.TempDir(), "")
			must(t, err)
			o := newObject(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
				reply.WriteFile(file)
				return nil
			}, intercept)
			func() {
				defer func() { _ = recover() }()
				_ = invoke(t.Context(), o, 1, file)
			}()
			must(t, file.Close())
			wantEqual(t, name+": the file is open", strings.Contains(fmt.Sprint(openFiles(os.Getpid())), file.Name()), false)
		}
	})
}

func TestAnObjectsHandlerKeepsItsInterceptors(t *testing.T) {
	handler := &probe{}
	o := binder.NewObject("test.IGuarded", handler, binder.WithInterceptors(refusing))
	wantErr(t, o.Handler().ServeBinder(t.Context(), opNothing, parcel.New(), parcel.New()), binder.ErrSecurity)

	o = binder.NewObject("test.IGuarded", handler)
	remove := o.Intercept(refusing)
	wantEqual(t, "the handler is exposed", o.Handler() == binder.Handler(handler), false)
	remove()
	wantEqual(t, "the handler is exposed again", o.Handler() == binder.Handler(handler), true)
}

func TestAStatusInAReplyIsSeenOnlyWhereAIDLHasOne(t *testing.T) {
	eachSide(t, func(t *testing.T, newObject func(binder.HandlerFunc, ...binder.Interceptor) *binder.Object) {
		var saw, replacement error
		o := newObject(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
			binder.WriteStatus(reply, errDesk)
			reply.WriteString("more")
			return nil
		}, func(ctx context.Context, _ *binder.Call, next next) error {
			saw = next(ctx)
			return replacement
		})
		for token, want := range map[string]error{"test.ISide": errDesk, "an argument": nil} {
			reply, err := o.Transact(t.Context(), 1, request(o, token))
			must(t, err)
			wantErr(t, saw, want)
			wantErr(t, binder.ReadStatus(reply), errDesk)
			wantEqual(t, "what follows the status", reply.ReadString(), "more")
		}
		replacement = binder.ErrSecurity
		wantErr(t, invoke(t.Context(), o, 1, "test.ISide"), binder.ErrSecurity)
	})
}

func TestLogCalls(t *testing.T) {
	var out bytes.Buffer
	log := binder.LogCalls(slog.New(slog.NewJSONHandler(&out, nil)), "request-id", "absent")
	record := func(want string) {
		t.Helper()
		var got map[string]any
		decoder := json.NewDecoder(&out)
		decoder.UseNumber()
		must(t, decoder.Decode(&got))
		wantEqual(t, "it has a duration", got["duration"] != nil && got["duration"] != json.Number("0"), true)
		delete(got, "time")
		delete(got, "duration")
		wantEqual(t, "the record", fmt.Sprint(got), want)
	}
	caller := fmt.Sprintf("caller_pid:%d caller_uid:%d", binder.Caller(t.Context()).PID, binder.Caller(t.Context()).UID)
	ctx := binder.WithMetadata(binder.WithMetadata(t.Context(), "request-id", "r1"), "password", "unlisted")
	desk := newDesk("D", binder.WithInterceptors(log))
	must(t, invoke(ctx, desk, deskEcho, "D", []byte("1234")))
	record("map[" + caller + " code:1 interface:D level:INFO metadata:map[request-id:r1] method:echo msg:binder call served reply_bytes:12 request_bytes:16]")

	func() {
		defer func() { wantEqual(t, "the panic", recover(), any("boom")) }()
		_ = invoke(t.Context(), desk, deskPanic, "D")
	}()
	record("map[" + caller + " code:6 error:illegal state: the call panicked interface:D level:WARN method:panic msg:binder call served reply_bytes:0 request_bytes:8]")

	ctx = binder.WithMetadata(ctx, "request-id", strings.Repeat("x", 2000))
	_ = log(ctx, &binder.Call{Code: 2, Oneway: true}, func(context.Context) error { return errors.New("a\n\x1b[2J\u009b\xff") })
	record(`map[code:2 error:"a\n\x1b[2J\u009b\xff" interface: level:WARN metadata:map[request-id:` + strings.Repeat("x", 1024) +
		`…] method: msg:binder call made oneway:true reply_bytes:0 request_bytes:0]`)
}

func TestACallThatIsKeptStaysItsOwn(t *testing.T) {
	eachSide(t, func(t *testing.T, newObject func(binder.HandlerFunc, ...binder.Interceptor) *binder.Object) {
		var calls []*binder.Call
		var nexts []next
		var served []uint32
		o := newObject(func(_ context.Context, code uint32, _, _ *parcel.Parcel) error {
			served = append(served, code)
			return nil
		}, func(ctx context.Context, call *binder.Call, next next) error {
			for _, earlier := range nexts {
				wantErr(t, earlier(ctx), binder.ErrIllegalState)
			}
			calls, nexts = append(calls, call), append(nexts, next)
			call.Code += 10
			return next(ctx)
		})
		must(t, errors.Join(invoke(t.Context(), o, 1), invoke(t.Context(), o, 2)))
		wantEqual(t, "the codes that were kept, and served", fmt.Sprint(calls[0].Code, calls[1].Code, served), "11 12 [1 2]")
	})
}
