package main

import (
	"context"
	"fmt"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

// serve is the server's process. Calls run on goroutines of their own, so it only has to wait.
func serve(ctx context.Context) error {
	proc, err := binder.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	if err := servicemanager.New(proc).Add(ctx, serviceName, NewFibonacciStub(calculator{})); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-proc.Done(): // the host has gone
	}
	return nil
}

// calculator implements Fibonacci.
type calculator struct{}

func (calculator) Compute(_ context.Context, n int32) (int64, error) {
	if n < 0 || n > FibonacciMaxN {
		return 0, fmt.Errorf("%w: n is %d, want 0 to %d", binder.ErrIllegalArgument, n, FibonacciMaxN)
	}
	var previous, current int64 = 1, 0
	for range n {
		previous, current = current, previous+current
	}
	return current, nil
}

func (c calculator) ComputeLater(ctx context.Context, n int32, listener FibonacciListenerProxy) error {
	value, err := c.Compute(ctx, n)
	if err != nil {
		return listener.OnError(ctx, n, err.Error())
	}
	return listener.OnResult(ctx, n, value)
}
