//go:build linux

package transport

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// Echoes that make use of objects and codes, for which a socket has no equal.

// binderObject sends the same object in each request. The server keeps it, as it would a listener.
var binderObject = overBinder("binder-object", "",
	func(env *harness.Env) (binder.HandlerFunc, error) {
		var first atomic.Pointer[binder.Object]
		return func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
			reply.WriteBytes(env.Answer(req.ViewBytes()))
			token := binder.ReadObject(req)
			if token == nil || first.Load() != token && !first.CompareAndSwap(nil, token) {
				return fmt.Errorf("%w: not the object of the first call", harness.ErrCorrupt)
			}
			return nil
		}, nil
	},
	func(_ *harness.Env, echo *binder.Object) (harness.Call, error) {
		token := binder.NewObject("binderbench.token", nil)
		return func(request []byte, verify func([]byte) error) error {
			req := echo.NewRequest()
			req.WriteBytes(request)
			binder.WriteObject(req, token)
			return transact(echo, binder.FirstCall, req, verify)
		}, nil
	})

// binderSplit gives the calls that will sleep a code of their own.
var binderSplit = overBinder("binder-split", "", echoBytes,
	func(env *harness.Env, echo *binder.Object) (harness.Call, error) {
		return func(request []byte, verify func([]byte) error) error {
			code := uint32(binder.FirstCall)
			if env.Work.Sleeps(request) {
				code++
			}
			req := echo.NewRequest()
			req.WriteBytes(request)
			return transact(echo, code, req, verify)
		}, nil
	})

// binderCrowd gives each of the crowd's callers a new object of its own.
var binderCrowd = func() harness.Transport {
	const newObject = binder.FirstCall + 1
	t := overBinder("binder-crowd", "", func(env *harness.Env) (binder.HandlerFunc, error) {
		echo, err := echoBytes(env)
		return func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
			if code != newObject {
				return echo(ctx, code, req, reply)
			}
			binder.WriteObject(reply, binder.NewObject(echoService, echo))
			return nil
		}, err
	}, callBytes)
	dialClient := t.Dial
	t.Dial = func(env *harness.Env) ([]harness.Call, error) {
		if env.Role != harness.Crowd {
			return dialClient(env)
		}
		maker, err := findEcho(env)
		if err != nil {
			return nil, err
		}
		return env.EachCaller(func(int) (harness.Call, error) {
			reply, err := maker.Transact(context.Background(), newObject, nil)
			if err != nil {
				return nil, err
			}
			defer reply.Release()
			call, err := callBytes(env, binder.ReadObject(reply))
			return call, errors.Join(err, reply.Err())
		})
	}
	return t
}()
