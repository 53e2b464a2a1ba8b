package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/gobinder/gobinder/binder"
)

func (c client) errors(ctx context.Context) {
	for i, f := range failures {
		wantErr(fmt.Sprintf("a handler that returns %q", f.returned), try(ctx, c.service, failCode, number(i)), f.seen)
	}
	err := try(ctx, c.service, failCode, number(0))
	equal("the message", as[*binder.Exception](err).Message, failures[0].returned.Error())
	wantErr("an unknown code", try(ctx, c.service, binder.LastCall), binder.ErrUnknownTransaction)
	wantErr("a short request", try(ctx, c.service, valueCode), binder.ErrBadParcelable)
	wantErr("a handler that panics", try(ctx, c.service, panicCode), binder.ErrIllegalState)
	warm(ctx, c.service)
}

func (c client) limits(ctx context.Context) {
	noFiles := c.find(ctx, "no-files")
	for _, refused := range []cargo{{file, 10, 0}, {immutable, 50_000, 0}, {pooled, 50_000, 0}} {
		wantErr(refused.String(), try(ctx, noFiles, swapCode, cargoes(ctx, refused)), binder.ErrFilesRefused)
	}
	swap(ctx, noFiles, cargo{plain, 4 << 20, 0}, cargo{inline, 10, 0}) // whatever carries it is not the sender's file

	small := c.find(ctx, "narrow")
	err := try(ctx, small, swapCode, cargoes(ctx, cargo{plain, 2 * narrowLimit, 0}))
	equal("the limit in the error", as[*binder.TooLargeError](err).Limit, narrowLimit)
	warm(ctx, small)

	many := make([]*binder.Object, handleQuota+1)
	for i := range many {
		many[i] = binder.NewObject(descriptor, nil)
	}
	quota := as[*binder.QuotaError](try(ctx, c.service, reusedCode, objects(many...)))
	equal("the quota in the error", fmt.Sprint(quota.Quota, " ", quota.Limit), fmt.Sprint("handles ", handleQuota))
	warm(ctx, c.service)
}

func as[E error](err error) E {
	found, ok := errors.AsType[E](err)
	if !ok {
		fatalf("got error %v, want a %T", err, found)
	}
	return found
}
