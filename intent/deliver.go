package intent

import (
	"context"
	"fmt"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent/internal/intentaidl"
	"github.com/gobinder/gobinder/parcel"
)

// inbox serves a receiver's two interfaces.
type inbox struct{ *Receiver }

// extrasKey finds, in a sender's call, where to leave the extras that are to be closed.
type extrasKey struct{}

// newObjects hides the senders' stub behind a handler that closes an intent's files once the result,
// which may mention them, has been written. That also gives a sender in this process no short cut,
// so the handler always has a copy of its own.
func (r *Receiver) newObjects() (intentaidl.SubscriberProxy, intentaidl.ReceiverProxy) {
	stub := intentaidl.NewReceiverStub(inbox{r}).Handler()
	serve := func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
		var extras parcel.Bundle
		defer func() { _ = extras.Close() }()
		return stub.ServeBinder(context.WithValue(ctx, extrasKey{}, &extras), code, req, reply)
	}
	return intentaidl.AsSubscriber(intentaidl.NewSubscriberStub(inbox{r})),
		intentaidl.AsReceiver(binder.NewObject(intentaidl.ReceiverDescriptor, binder.HandlerFunc(serve)))
}

func (in inbox) Send(ctx context.Context, name string, i intentaidl.Intent) error {
	_, err := in.Call(ctx, name, i)
	return err
}

func (in inbox) Call(ctx context.Context, name string, i intentaidl.Intent) (intentaidl.ReceiverResult, error) {
	if extras, ok := ctx.Value(extrasKey{}).(*parcel.Bundle); ok {
		*extras = i.Extras
	}
	if err := in.admit(ctx, name, &i); err != nil {
		return intentaidl.ReceiverResult{}, err
	}
	result, err := in.handler(ctx, Delivery{Intent: Intent(i), Sender: binder.Caller(ctx)})
	return intentaidl.ReceiverResult(result), err
}

// admit repeats the router's checks, since a sender can call without asking the router.
func (in inbox) admit(ctx context.Context, name string, i *intentaidl.Intent) error {
	if err := i.Check(); err != nil {
		return err
	}
	switch {
	case in.life.Err() != nil:
		return fmt.Errorf("%w: the receiver has been unregistered", binder.ErrIllegalState)
	case !in.registration.Fits(name, i):
		return fmt.Errorf("%w: the intent is not for this receiver", binder.ErrIllegalArgument)
	case in.registration.Permission != "":
		return binder.EnforcePermission(ctx, in.registration.Permission)
	}
	return nil
}

func (in inbox) Deliver(ctx context.Context, i intentaidl.Intent, sender binder.Identity, missed int64) error {
	if in.life.Err() != nil {
		return nil
	}
	if _, err := in.handler(ctx, Delivery{Intent: Intent(i), Sender: sender, Broadcast: true, Missed: int(missed)}); err != nil {
		in.client.proc.Logger().Error("intent: a receiver failed on a broadcast", "action", i.Action, "sender_pid", sender.PID, "error", err)
	}
	return nil
}
