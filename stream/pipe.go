package stream

import (
	"context"
	"fmt"
	"net"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/stream/internal/streamaidl"
)

const discardTimeout = 5 * time.Second

// An End is the far end of a [Pipe], not yet opened. It can be sent in a parcel and passed on any
// number of times; only the process that opens it gets at the stream. The zero value is null.
type End struct{ end streamaidl.EndProxy }

// Pipe returns a new stream: one end to use at once, and the other to send to a peer.
//
// The Conn may be written to and even closed before the End is opened, but this process must live
// until then. If the End is closed, or all the processes that it was sent to drop it or die, the Conn
// behaves as if its peer had closed.
func Pipe() (*Conn, End, error) {
	if !linux.Present {
		return nil, End{}, linux.Needed("stream: a stream")
	}
	c, offer, err := newChannel()
	if err != nil {
		return nil, End{}, &net.OpError{Op: "pipe", Net: network, Err: err}
	}
	far := &farEnd{near: c}
	far.offer.Store(&offer)
	object := streamaidl.NewEndStub(far, binder.RefuseFiles(), binder.OnUnreferenced(far.abandon))
	runtime.AddCleanup(object, (*farEnd).abandon, far) // it may never be sent
	return newConn(c, "", ""), End{streamaidl.AsEnd(object)}, nil
}

// Open makes the end a connection. It works once, in all processes together.
func (e End) Open(ctx context.Context) (*Conn, error) {
	c, err := open(ctx, e.end)
	if err != nil {
		return nil, &net.OpError{Op: "open", Net: network, Err: err}
	}
	return newConn(c, "", ""), nil
}

// Close gives up an end that nobody is going to open. After Open it does nothing. Do not close an
// end that was sent to another process to open.
func (e End) Close() error {
	if !e.end.Object().IsAlive() {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), discardTimeout)
	defer cancel()
	return e.end.Discard(ctx)
}

// ParcelableName implements [parcel.Named], so that an End can go in a Bundle.
func (*End) ParcelableName() string { return "gobinder.stream.End" }

// WriteParcel implements [parcel.Parcelable].
func (e *End) WriteParcel(p *parcel.Parcel) { binder.WriteObject(p, e.end.Object()) }

// ReadParcel implements [parcel.Parcelable].
func (e *End) ReadParcel(p *parcel.Parcel) { e.end = streamaidl.AsEnd(binder.ReadObject(p)) }

// farEnd keeps a pipe's offer for whoever asks first.
type farEnd struct {
	near  *channel
	offer atomic.Pointer[streamaidl.OpenerOffer] // nil once taken
}

func (f *farEnd) Open(ctx context.Context, opener streamaidl.OpenerProxy) error {
	offer := f.offer.Swap(nil)
	if offer == nil {
		return fmt.Errorf("%w: the end has been opened or closed already", binder.ErrIllegalState)
	}
	err := sendOffer(ctx, f.near, *offer, opener)
	if err != nil {
		f.near.peerGone()
	}
	return err
}

func (f *farEnd) Discard(context.Context) error {
	f.abandon()
	return nil
}

func (f *farEnd) abandon() {
	if offer := f.offer.Swap(nil); offer != nil {
		f.near.peerGone()
		offer.CloseFiles()
	}
}
