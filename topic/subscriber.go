package topic

import (
	"context"
	"errors"
	"io"
	"iter"
	"runtime"

	"github.com/gobinder/gobinder/binder"
)

// A Subscriber reads a topic whose frames have headers of type H, from whichever process publishes it.
// All its methods may run at the same time; each frame goes to one caller.
type Subscriber[H any] struct{ s *subscription }

// Subscribe waits under ctx until the topic has a publisher, and starts one that the broker's
// configuration declares. The subscriber then follows the name through restarts of the publisher and the
// broker, until it or proc is closed.
//
// H must have the same field names and kinds, in the same order, as the publisher's; the names of
// the types do not matter. If it has not, the error matches [ErrMismatch]. A refusal matches
// [binder.ErrSecurity].
func Subscribe[H any](ctx context.Context, proc *binder.Process, name string, delivery Delivery) (*Subscriber[H], error) {
	s := &subscription{proc: proc, name: name, delivery: delivery.queue}
	var err error
	if s.header, err = headerTypeOf[H](); err == nil {
		err = s.open(ctx)
	}
	if err != nil {
		return nil, failure("subscribe to", name, err)
	}
	sub := &Subscriber[H]{s}
	runtime.AddCleanup(sub, func(s *subscription) { s.cancel() }, s)
	return sub, nil
}

// Frames yields each frame, and releases it when the loop's body is done with it, unless that calls
// [Frame.Keep]. The loop finishes when the topic ends. Otherwise its last value is an error, as from Next.
func (sub *Subscriber[H]) Frames(ctx context.Context) iter.Seq2[*Frame[H], error] {
	return func(yield func(*Frame[H], error) bool) {
		for {
			f, err := sub.Next(ctx)
			if err != nil {
				if err != io.EOF { //nolint:errorlint // a peer's error may match it too
					yield(nil, err)
				}
				return
			}
			if !f.lend(yield) {
				return
			}
		}
	}
}

// Next waits for a frame, which the caller must release. It returns io.EOF when the topic has ended and its
// frames are taken.
//
// After ctx's error, or [ErrLimit] for too many unreleased frames, it can be called again. Any other error
// is final: the subscriber or its process was closed, a publisher has refused it, or one is faulty.
func (sub *Subscriber[H]) Next(ctx context.Context) (*Frame[H], error) { return sub.next(ctx, true) }

// TryNext is Next that does not wait. With no frame to give, it returns nil and no error.
func (sub *Subscriber[H]) TryNext() (*Frame[H], error) { return sub.next(context.Background(), false) }

func (sub *Subscriber[H]) next(ctx context.Context, wait bool) (*Frame[H], error) {
	defer runtime.KeepAlive(sub)
	f := new(Frame[H])
	var err error
	switch f.Dropped, err = sub.s.next(ctx, &f.held, bytesOf(&f.Header), wait); {
	case err == nil:
		f.Seq = f.held.claim.Seq
		return f, nil
	case errors.Is(err, errEmpty):
		return nil, nil
	case errors.Is(err, errEnded):
		return nil, io.EOF
	}
	return nil, failure("read", sub.s.name, err)
}

// Close ends the subscription, and any wait for a frame. Frames that have been taken stay valid until they
// are released, and keep the subscriber's place at the publisher until then. Closing again does nothing.
func (sub *Subscriber[H]) Close() error {
	sub.s.cancel()
	<-sub.s.closed
	return nil
}

// A Frame is one published buffer, which the publisher does not reuse until the frame is released.
type Frame[H any] struct {
	// Header is a copy, which stays valid.
	Header H
	// Seq numbers the frames of one publisher from 1. It starts again when another takes over.
	Seq uint64
	// Dropped is how many frames this subscriber has lost since the last that it took.
	Dropped uint64

	held holding
	kept bool
}

// View returns the frame's bytes in the publisher's memory, or nil once the frame is released. They are
// read-only, and a write is a segmentation fault. A view that is read after the release never faults, but
// shows a later frame, zeros, or other shared memory of this process.
func (f *Frame[H]) View() []byte { return f.held.view }

// Keep stops the loop over [Subscriber.Frames] from releasing f. Call it in the loop's body, and Release later.
func (f *Frame[H]) Keep() { f.kept = true }

// Release gives the buffer back. Any goroutine may call it, and a second call does nothing.
func (f *Frame[H]) Release() {
	if f != nil && f.held.link != nil {
		f.held.release()
	}
}

func (f *Frame[H]) lend(yield func(*Frame[H], error) bool) bool {
	defer func() {
		if !f.kept {
			f.Release()
		}
	}()
	return yield(f, nil)
}
