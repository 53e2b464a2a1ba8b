package binder_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// distinctErrors are those that a caller must be able to tell apart.
var distinctErrors = []error{
	binder.ErrSecurity, binder.ErrBadParcelable, binder.ErrIllegalArgument, binder.ErrNullPointer, binder.ErrIllegalState,
	binder.ErrUnsupported, binder.ErrServiceSpecific, binder.ErrUnknownTransaction, binder.ErrWrongInterface,
	binder.ErrDeadObject, binder.ErrBrokerGone, binder.ErrTooLarge, binder.ErrBufferFull, binder.ErrClosed, binder.ErrReleased,
	binder.ErrBadHandle, binder.ErrQuota, binder.ErrFilesRefused, binder.ErrExpired, binder.ErrNoBroker, binder.ErrRefused,
	binder.ErrProtocol, binder.ErrNoResources, context.Canceled, context.DeadlineExceeded,
}

// wantOnly requires that err matches want, and no other of distinctErrors.
func wantOnly(t *testing.T, err, want error) {
	t.Helper()
	wantErr(t, err, want)
	for _, other := range distinctErrors {
		if errors.Is(err, other) && !errors.Is(want, other) {
			t.Fatalf("error %q matches %q as well as %q", err, other, want)
		}
	}
}

// crossings are handlers' errors, and the exceptions that they arrive as.
var crossings = []struct {
	returned error
	want     binder.Exception
}{
	{binder.ErrSecurity, binder.Exception{Code: binder.CodeSecurity}},
	{fmt.Errorf("%w: torn", binder.ErrBadParcelable), binder.Exception{Code: binder.CodeBadParcelable, Message: "torn"}},
	{fmt.Errorf("%w: no 📕", binder.ErrIllegalArgument), binder.Exception{Code: binder.CodeIllegalArgument, Message: "no 📕"}},
	{fmt.Errorf("title: %w", binder.ErrNullPointer), binder.Exception{Code: binder.CodeNullPointer, Message: "title: null value"}},
	{&binder.Exception{Code: binder.CodeIllegalState, Message: "shut"}, binder.Exception{Code: binder.CodeIllegalState, Message: "shut"}},
	{binder.ErrUnsupported, binder.Exception{Code: binder.CodeUnsupported}},
	{binder.ServiceError(42, "lent"), binder.Exception{Code: binder.CodeServiceSpecific, ServiceCode: 42, Message: "lent"}},
	{errors.New("disk on fire"), binder.Exception{Code: binder.CodeIllegalState, Message: "disk on fire"}},
	{errors.New("not \xff UTF-8"), binder.Exception{Code: binder.CodeIllegalState, Message: "not \uFFFD UTF-8"}},
	{errors.ErrUnsupported, binder.Exception{Code: binder.CodeUnsupported, Message: errors.ErrUnsupported.Error()}},
	{parcel.ErrUnexpectedNull, binder.Exception{Code: binder.CodeNullPointer, Message: parcel.ErrUnexpectedNull.Error()}},
	{parcel.ErrMalformed, binder.Exception{Code: binder.CodeBadParcelable, Message: parcel.ErrMalformed.Error()}},
	// Some other object's death must not pass for that of the one called.
	{binder.ErrDeadObject, binder.Exception{Code: binder.CodeIllegalState, Message: binder.ErrDeadObject.Error()}},
	// Nor may a failure pass for success.
	{&binder.Exception{}, binder.Exception{Code: binder.CodeIllegalState}},
}

var (
	// opFail(i) returns the error of crossings[i], after it has begun a reply.
	opFail = define(func(_ context.Context, c call) error {
		write(c.reply, pattern(5000, 0), token())
		return crossings[read[int](c.req)].returned
	})

	// opFailWith(text)
	opFailWith = define(func(_ context.Context, c call) error { return errors.New(read[string](c.req)) })

	// opMisbehave(how) ends in one of the ways that a handler should not.
	opMisbehave = define(func(_ context.Context, c call) error {
		switch read[string](c.req) {
		case "panic":
			panic("a secret")
		case "exit":
			runtime.Goexit()
		case "typed nil":
			return (*fs.PathError)(nil)
		case "read too far":
			c.req.ReadInt64()
		case "write nonsense":
			c.reply.WriteString("\xff")
		}
		return nil
	})
)

func TestErrorsCrossAsExceptions(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		for i, crossing := range crossings {
			err := invoke(r.ctx, p.obj, opFail, i)
			wantOnly(t, err, &crossing.want)
			got, _ := errors.AsType[*binder.Exception](err)
			wantEqual(t, "exception", *got, crossing.want)
		}
		wantEqual(t, "alive", p.obj.IsAlive(), true)
	})
}

func TestExceptionKeepsItsKindThroughARelay(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		middle, last := r.start(), r.start()
		for i, crossing := range crossings {
			wantOnly(t, invoke(r.ctx, middle.obj, opRelay, last.obj, opFail, i), &crossing.want)
		}
		last.Kill()
		wantOnly(t, invoke(r.ctx, middle.obj, opRelay, last.obj, opNothing), binder.ErrIllegalState)
		r.do(middle.obj, opNothing)
	})
}

func TestServiceErrorsMatchByCode(t *testing.T) {
	err := fmt.Errorf("wrapped: %w", binder.ServiceError(1, "one"))
	wantErr(t, err, binder.ErrServiceSpecific, "service error 1: one")
	wantErr(t, err, binder.ServiceError(1, "other words"))
	wantEqual(t, "matches another code", errors.Is(err, binder.ServiceError(2, "one")), false)
	wantEqual(t, "matches code 0", errors.Is(err, binder.ServiceError(0, "")), false)
}

func TestHandlerFailureIsContained(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "2", "-post-log")
		bystander := p.hold(r.ctx, p.obj)
		for _, c := range []struct {
			how  string
			want error
		}{
			{"panic", binder.ErrIllegalState},
			{"exit", binder.ErrIllegalState},
			{"read too far", binder.ErrBadParcelable},
			{"write nonsense", binder.ErrIllegalState},
			{"typed nil", binder.ErrIllegalState},
		} {
			for range 3 { // a worker lost to it would show
				err := invoke(r.ctx, p.obj, opMisbehave, c.how)
				wantOnly(t, err, c.want)
				wantEqual(t, "the caller sees what the panic said", strings.Contains(err.Error(), "secret"), false)
			}
		}
		p.Post("go on")
		must(t, bystander())
		wantLogged(t, p, "level=ERROR", "a secret", probeInterface, "errors_test.go")
	})
}

func TestOnewayFailureIsLoggedAndTheLineMovesOn(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "1", "-post-log")
		r.send(p.obj, opFailWith, "nobody hears\nthis")
		wantLogged(t, p, "level=ERROR", `nobody hears\nthis`, probeInterface)
		r.send(p.obj, opMisbehave, "panic")
		r.send(p.obj, opMisbehave, "exit")
		r.send(p.obj, opSay, "next")
		wantLogged(t, p, "a secret")
		for p.Next() != "next" {
		}
	})
}

func wantLogged(t *testing.T, p *remote, words ...string) {
	t.Helper()
	record := p.Next()
	for _, word := range words {
		if !strings.Contains(record, word) {
			t.Fatalf("the log record lacks %q: %s", word, record)
		}
	}
}

func TestRequestWithAnErrorIsNotSent(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		wantErr(t, invoke(r.ctx, p.obj, opSay, "sent", "\xff"), parcel.ErrInvalidValue)
		r.do(p.obj, opSay, "next")
		p.expect("next")
	})
}

func TestLongErrorPassesASmallLimit(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		o := r.warm(r.find(r.Connect(binder.WithMaxParcelSize(1024)), p))
		// The request just fits, and the status header adds to it.
		wantOnly(t, invoke(r.ctx, o, opFailWith, strings.Repeat("x", 509)), binder.ErrIllegalState)
	})
}
