package main

import "context"

// blobSender draws each frame in memory from the connection's pool, which the worker keeps mapped.
func blobSender(worker WorkerProxy) sender {
	return func(ctx context.Context, n int) (uint32, error) {
		frame, err := worker.Object().NewBlob(frameSize)
		if err != nil {
			return 0, err
		}
		defer frame.Release()
		draw(frame.View(), n)
		sum, err := worker.Checksum(ctx, frame)
		return uint32(sum), err
	}
}
