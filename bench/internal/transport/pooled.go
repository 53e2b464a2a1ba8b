//go:build linux

package transport

import (
	"context"
	"fmt"
	"sync"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
)

// Pooled blobs that travel one way.

// binderPooled copies the payload into a blob, and out of it in the server.
var binderPooled = overBinder("binder-pooled", "",
	answerBlob(func(b *blob.Blob, buffer []byte) ([]byte, error) {
		return buffer[:shm.Copy(buffer, b.View())], nil
	}),
	callWithBlob(func(_ *harness.Env, req *parcel.Parcel, request []byte) (*blob.Blob, error) {
		b := req.NewBlob(len(request))
		shm.Copy(b.View(), request)
		return b, req.Err()
	}))

// binderUntouched is the echo, with a blob in each request that neither side reads or writes.
var binderUntouched = overBinder("binder-untouched", "",
	func(env *harness.Env) (binder.HandlerFunc, error) {
		return func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
			reply.WriteBytes(env.Answer(req.ViewBytes()))
			b := req.ReadBlob()
			defer b.Release()
			if size := len(b.View()); size != env.Blob {
				return fmt.Errorf("%w: a blob of %d bytes in place of %d", harness.ErrCorrupt, size, env.Blob)
			}
			return nil
		}, nil
	},
	callWithBlob(func(env *harness.Env, req *parcel.Parcel, request []byte) (*blob.Blob, error) {
		req.WriteBytes(request)
		return req.NewBlob(env.Blob), req.Err()
	}))

// callWithBlob makes a caller whose requests end with the blob that prepare returns.
func callWithBlob(prepare func(env *harness.Env, req *parcel.Parcel, request []byte) (*blob.Blob, error)) callerMaker {
	return func(env *harness.Env, echo *binder.Object) (harness.Call, error) {
		return func(request []byte, verify func([]byte) error) error {
			req := echo.NewRequest()
			b, err := prepare(env, req, request)
			if err != nil {
				req.Release()
				return err
			}
			req.WriteBlob(b)
			b.Release()
			return transact(echo, binder.FirstCall, req, verify)
		}, nil
	}
}

// answerBlob makes a handler for requests that are one blob. read returns its bytes, and may use
// buffer for them.
func answerBlob(read func(b *blob.Blob, buffer []byte) ([]byte, error)) handlerMaker {
	return func(env *harness.Env) (binder.HandlerFunc, error) {
		var mu sync.Mutex // guards buffer
		buffer := make([]byte, env.Size)
		return func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
			b := req.ReadBlob()
			defer b.Release()
			if err := req.Err(); err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			payload, err := read(b, buffer)
			if err == nil {
				reply.WriteBytes(env.Answer(payload))
			}
			return err
		}, nil
	}
}
