package calls

import (
	"context"
	"runtime"
	"weak"

	"github.com/gobinder/gobinder/ringbuf"
)

// A cancelWatch wakes a sleeping leader when its context ends. If that context comes twice in a row, the
// watch stays in place, so that further calls under it allocate nothing. It keeps no context alive.
type cancelWatch struct {
	last, standing <-chan struct{} // the channels of the latest context, and of the one that stays watched
	// Only the context holds stop, which leads back to it and its values.
	stop weak.Pointer[func() bool]
}

// follow returns what is to be called after the sleep, or nil.
func (w *cancelWatch) follow(ctx context.Context, waiter *ringbuf.Waiter) func() bool {
	done := ctx.Done()
	if done == nil || done == w.standing {
		return nil
	}
	if done == w.last {
		// The ancestor that ends ctx lacks the values that were added for this call.
		if ender, ok := ctx.Value(cancelKey).(context.Context); ok && ender.Done() == done {
			w.forget()
			stop := new(func() bool)
			*stop = context.AfterFunc(ender, func() {
				waiter.Wake()
				runtime.KeepAlive(stop)
			})
			w.standing, w.stop = done, weak.Make(stop)
			return nil
		}
	}
	w.last = done
	return context.AfterFunc(ctx, waiter.Wake)
}

func (w *cancelWatch) forget() {
	if stop := w.stop.Value(); stop != nil {
		(*stop)()
	}
	*w = cancelWatch{}
}

// cancelKey is what package context asks a context for, to find the nearest ancestor that can be canceled.
var cancelKey = func() any {
	spy := &keySpy{Context: context.Background()}
	_ = context.Cause(spy)
	return spy.key
}()

type keySpy struct {
	context.Context
	key any
}

func (*keySpy) Err() error { return context.Canceled }

func (s *keySpy) Value(key any) any {
	s.key = key
	return nil
}
