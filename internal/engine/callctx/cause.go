package callctx

import (
	"context"
	"fmt"
)

// errReturned is the cause of a context that ended because its handler returned.
var errReturned = fmt.Errorf("%w: the binder handler that was given this context has returned; "+
	"for work that outlives a handler, use context.WithoutCancel(ctx)", context.Canceled)

// afterReturn supplies that cause. context.Cause finds one only by asking Value for a context of its
// package's own making.
var afterReturn = func() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	cancel(errReturned)
	return ctx
}()

// Explain returns the error of a call made with ctx, with advice if it failed because ctx had outlived
// its handler.
func Explain(ctx context.Context, err error) error {
	if err == context.Canceled && context.Cause(ctx) == errReturned { //nolint:errorlint // an error that says more stays
		return errReturned
	}
	return err
}
