// Package messenger passes simple messages to a function in any process, with no AIDL to write.
//
// [New] turns a function into a [Messenger]. Publish its Object under a service name, or send it in
// a parcel, a Bundle or a message's ReplyTo; whoever has it can send messages to the function, which
// gets them one at a time.
package messenger

import (
	"context"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/messenger/internal/messengeraidl"
	"github.com/gobinder/gobinder/parcel"
)

// A Message means whatever its sender and handler agree on.
type Message struct {
	What       int32
	Arg1, Arg2 int32
	Data       parcel.Bundle
	// ReplyTo is where answers should go. It may be null.
	ReplyTo Messenger
}

// A Messenger is a handle to a handler. Handles to one handler are equal, and the zero value is null.
// Its methods may be called from any goroutine.
type Messenger struct{ proxy messengeraidl.MessengerProxy }

// New returns a messenger for handle, which is called for one message at a time, and for each
// sender's in the order sent. [binder.Caller] of its context is the sender. The files in a message's
// Data are closed when it returns; those that Bundle.File returned are its own.
func New(handle func(ctx context.Context, m Message), opts ...binder.ObjectOption) Messenger {
	return From(messengeraidl.NewMessengerStub(newMailbox(handle), opts...))
}

// From returns the messenger whose Object is given.
func From(object *binder.Object) Messenger { return Messenger{messengeraidl.AsMessenger(object)} }

// Object returns the messenger as an object, to add to the service manager or to watch for death.
// It is nil for null.
func (m Messenger) Object() *binder.Object { return m.proxy.Object() }

// Send queues a copy of msg for the handler, and does not wait for it to be handled, even within one
// process. If the handler has fallen far behind, Send waits for room; only a handler that sends to
// itself gets [binder.ErrBufferFull] instead.
func (m Messenger) Send(ctx context.Context, msg Message) error {
	out := messengeraidl.MessengerMessage{What: msg.What, Arg1: msg.Arg1, Arg2: msg.Arg2, ReplyTo: msg.ReplyTo.proxy}
	if msg.Data != nil {
		out.Data = &msg.Data
	}
	if m.Object().Handler() != nil {
		ctx = context.WithValue(ctx, localKey{}, true)
	}
	return m.proxy.Send(ctx, out)
}

// ParcelableName implements [parcel.Named], so that a messenger can go in a Bundle.
func (*Messenger) ParcelableName() string { return "gobinder.messenger.Messenger" }

// WriteParcel implements [parcel.Parcelable].
func (m *Messenger) WriteParcel(p *parcel.Parcel) { binder.WriteObject(p, m.Object()) }

// ReadParcel implements [parcel.Parcelable].
func (m *Messenger) ReadParcel(p *parcel.Parcel) { *m = From(binder.ReadObject(p)) }
