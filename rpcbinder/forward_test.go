package rpcbinder

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/session"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// Package forward tests forwarding between processes. These are the cases with Android's code on one side.

func TestForwardingInAndroidsLayouts(t *testing.T) {
	const statusCode, exceptionCode, largeCode = 1, 2, 3
	service := object(func(_ context.Context, code uint32, _, reply *parcel.Parcel) error {
		switch code {
		case statusCode:
			return Status(-1234)
		case exceptionCode:
			return binder.ServiceError(7, "seven")
		case largeCode:
			reply.WriteBytes(make([]byte, 200_000))
			return nil
		}
		return binder.ErrUnknownTransaction
	}, binder.VINTFStability(), binder.WithDump(func(_ context.Context, w io.Writer, args []string) error {
		_, err := io.WriteString(w, strings.Join(args, "+"))
		return err
	}))
	each(t, withFiles, func(t *testing.T, behind setting) {
		each(t, withFiles, func(t *testing.T, front setting) {
			ctx, origin := t.Context(), behind.pair(t, service)
			root := front.pair(t, Forward(origin.Root())).Root()
			equal(t, session.Stability(root), parcelrefs.VINTF)
			var dump strings.Builder
			descriptor, err := root.Descriptor(ctx)
			check(t, errors.Join(err, root.Ping(ctx), root.Dump(ctx, &dump, "a", "b")))
			equal(t, descriptor+" "+dump.String(), "test.IAny a+b")

			failure := func(code uint32) error {
				reply, err := root.Transact(ctx, code, nil)
				if err != nil {
					return err
				}
				defer reply.Release()
				return binder.ReadStatus(reply)
			}
			wantError(t, failure(statusCode), Status(-1234))
			wantError(t, failure(exceptionCode), binder.ServiceError(7, ""))
			wantError(t, failure(99), binder.ErrUnknownTransaction)
			if behind.name == android1.name {
				wantError(t, failure(largeCode), binder.ErrTooLarge)
			}

			check(t, origin.Close())
			receive(t, root.Dead())
		})
	})
}

func TestAndroidHearsOfADeathByCalling(t *testing.T) {
	mortal := overUnix.pair(t, object(nil))
	standIn := Forward(mortal.Root())
	root := android2.pair(t, object(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
		binder.WriteObject(reply, standIn)
		return nil
	})).Root()
	o := binder.ReadObject(mustTransact(t, root, 1, nil))
	check(t, errors.Join(o.Ping(t.Context()), mortal.Close()))
	wantError(t, o.Ping(t.Context()), wire.DeadObject)
	check(t, root.Ping(t.Context()))
}
