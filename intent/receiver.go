package intent

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent/internal/intentaidl"
	"github.com/gobinder/gobinder/servicemanager"
)

const unregisterTimeout = 5 * time.Second

// A Registration says which intents a receiver wants. It needs a name or a filter.
type Registration struct {
	// Name is what senders pass to [To]. It belongs to the first living receiver that asks for it.
	Name string
	// Filters admit the intents that any one of them matches. There may be 64, with 256 patterns in all.
	Filters []Filter
	// Permission, if set, is what senders must hold.
	Permission string
	// Priority decides which of several receivers gets an intent that goes to only one: the highest.
	Priority int32
	// Queue is how many broadcasts may wait while the handler is busy: 1024 by default, up to 65,536,
	// and no more than 4 MiB of them. Beyond that the oldest are dropped; see [Delivery.Missed].
	Queue int
}

// A Delivery is an intent as a receiver gets it.
type Delivery struct {
	Intent
	// Sender is the process that sent the intent, as the kernel identified it. Use this rather than
	// [binder.Caller] or [binder.CheckPermission], which for a broadcast speak of the router.
	Sender    binder.Identity
	Broadcast bool
	// Missed is how many broadcasts were dropped just before this one.
	Missed int
}

// A Handler acts on an intent. What it returns goes to the sender of a [Client.Call]; otherwise the
// result is discarded and an error is logged. The files in the extras are closed after it returns.
//
// Broadcasts come one at a time and in order, and so do other processes' sends. Calls may run at
// the same time as either and as each other.
type Handler func(ctx context.Context, d Delivery) (Result, error)

// A Receiver is a registered handler.
type Receiver struct {
	client       *Client
	handler      Handler
	registration intentaidl.RouterRegistration
	subscriber   intentaidl.SubscriberProxy // what the router calls
	direct       intentaidl.ReceiverProxy   // what senders call
	binding      *servicemanager.Binding

	life    context.Context // ends with Unregister
	end     context.CancelFunc
	talking sync.Mutex // held while talking to the router, so that Unregister has the last word
}

// Register has handler called for the intents that reg describes, until the receiver is
// unregistered or the process closes. After a restart of the broker it is registered again by
// itself; what was broadcast meanwhile is not counted as missed.
func (c *Client) Register(ctx context.Context, reg Registration, handler Handler) (*Receiver, error) {
	if handler == nil {
		return nil, fmt.Errorf("%w: the receiver has no handler", binder.ErrNullPointer)
	}
	r := &Receiver{client: c, handler: handler, registration: reg.onWire()}
	r.subscriber, r.direct = r.newObjects()
	r.life, r.end = context.WithCancel(context.Background())
	first, err := c.findRouter(ctx)
	if err != nil {
		return nil, err
	}
	if err = r.register(ctx, first); err == nil {
		r.binding, err = c.services.Bind(intentaidl.RouterName, servicemanager.BindHooks{Connected: func(router *binder.Object) {
			if router != first.Object() {
				r.registerAgain()
			}
		}})
	}
	if err != nil {
		r.end()
		if ctx.Err() != nil { // the router may have registered it all the same
			_ = r.unregister(ctx)
		}
		return nil, err
	}
	return r, nil
}

func (reg Registration) onWire() intentaidl.RouterRegistration {
	out := intentaidl.RouterRegistration{
		Name: reg.Name, Permission: reg.Permission, Priority: reg.Priority,
		Queue: int32(min(max(reg.Queue, math.MinInt32), math.MaxInt32)),
	}
	for _, f := range reg.Filters {
		out.Filters = append(out.Filters, intentaidl.RouterFilter{
			Actions: slices.Clone(f.Actions), Categories: slices.Clone(f.Categories),
			Data: slices.Clone(f.Data), Types: slices.Clone(f.Types),
		})
	}
	return out
}

func (r *Receiver) register(ctx context.Context, router intentaidl.RouterProxy) error {
	return routerError(router.Register(ctx, r.subscriber, r.direct, r.registration))
}

func (r *Receiver) registerAgain() {
	r.talking.Lock()
	defer r.talking.Unlock()
	if r.life.Err() != nil {
		return
	}
	// Closing a binding releases an object that only it was given, so look the router up as well.
	router, err := r.client.findRouter(r.life)
	if err == nil {
		err = r.register(r.life, router)
	}
	if err != nil && !isGone(err) && r.life.Err() == nil {
		r.client.proc.Logger().Error("intent: a receiver could not register with the new router", "name", r.registration.Name, "error", err)
	}
}

// Unregister ends the receiver and frees its name. Intents that are still on their way are dropped.
// It does not wait for the handler, which may call it, and ends the context of a broadcast.
func (r *Receiver) Unregister(ctx context.Context) error {
	r.end()
	r.binding.Close()
	r.talking.Lock()
	defer r.talking.Unlock()
	return r.unregister(ctx)
}

// unregister outlasts ctx, which may have ended or be that of a broadcast, which this very call ends.
func (r *Receiver) unregister(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), unregisterTimeout)
	defer cancel()
	if err := intentaidl.AsRouter(r.client.router.Load()).Unregister(ctx, r.subscriber); !isGone(err) {
		return err
	}
	return nil
}

// isGone reports whether err means that the router no longer knows this process.
func isGone(err error) bool {
	return errors.Is(err, binder.ErrDeadObject) || errors.Is(err, binder.ErrBrokerGone) || errors.Is(err, binder.ErrClosed)
}
