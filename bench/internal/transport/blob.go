//go:build linux

package transport

import (
	"context"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
)

func init() {
	register(overBinder("binder-blob", "payloads as pooled blobs, which are inline up to 16KiB", echoBlob, callBlob))
}

func echoBlob(env *harness.Env) (binder.HandlerFunc, error) {
	pool, err := blob.NewPool(blob.PoolConfig{})
	return func(ctx context.Context, _ uint32, req, reply *parcel.Parcel) error {
		request := req.ReadBlob()
		defer request.Release()
		if env.Oneway {
			env.Check(req.Err())
			env.Check(env.Handle(request.View()))
			return nil
		}
		return writeBlob(ctx, pool, reply, request.View())
	}, err
}

func callBlob(env *harness.Env, echo *binder.Object) (harness.Call, error) {
	ctx := context.Background()
	pool, err := blob.NewPool(blob.PoolConfig{})
	return func(request []byte, verify func([]byte) error) error {
		req := echo.NewRequest()
		if err := writeBlob(ctx, pool, req, request); err != nil {
			req.Release()
			return err
		}
		if env.Oneway {
			return echo.Send(ctx, binder.FirstCall, req)
		}
		reply, err := echo.Transact(ctx, binder.FirstCall, req)
		if err != nil {
			return err
		}
		defer reply.Release()
		echoed := reply.ReadBlob()
		defer echoed.Release()
		if err := reply.Err(); err != nil {
			return err
		}
		return verify(echoed.View())
	}, err
}

func writeBlob(ctx context.Context, pool *blob.Pool, p *parcel.Parcel, payload []byte) error {
	b, err := pool.Get(ctx, p.Recipient(), len(payload))
	if err != nil {
		return err
	}
	defer b.Release()
	shm.Copy(b.View(), payload)
	p.WriteBlob(b)
	return p.Err()
}
