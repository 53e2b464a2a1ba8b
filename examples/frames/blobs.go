package main

import (
	"context"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
)

// blobSender draws each frame in memory from the pool, which the worker keeps mapped.
func blobSender(worker *binder.Object, pool *blob.Pool) sender {
	return func(ctx context.Context, n int) (uint32, error) {
		req := worker.NewRequest()
		frame, err := pool.Get(ctx, req.Recipient(), frameSize)
		if err != nil {
			req.Release()
			return 0, err
		}
		draw(frame.View(), n)
		req.WriteInterfaceToken(descriptor)
		req.WriteBlob(frame)
		frame.Release() // the request holds it now

		reply, err := worker.Transact(ctx, callChecksum, req)
		if err != nil {
			return 0, err
		}
		defer reply.Release()
		sum := reply.ReadUint32()
		return sum, reply.Err()
	}
}
