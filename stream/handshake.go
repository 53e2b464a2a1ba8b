package stream

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/stream/internal/streamaidl"
)

// offerTimeout bounds the wait for an offer that is said to be on its way. One is lost if this
// process is out of descriptors, or closes meanwhile.
const offerTimeout = 30 * time.Second

// sendOffer answers a call of open. It is the generated proxy's Offer but for TrySend, so that an
// opener that takes no calls cannot keep a worker waiting.
func sendOffer(ctx context.Context, c *channel, offer streamaidl.OpenerOffer, to streamaidl.OpenerProxy) error {
	defer offer.CloseFiles()
	if err := c.join(binder.Caller(ctx), to.Object()); err != nil {
		return err
	}
	req := to.Object().NewRequest()
	req.WriteInterfaceToken(streamaidl.OpenerDescriptor)
	req.WriteParcelable(&offer)
	return to.Object().TrySend(binder.WithoutCaller(ctx), binder.FirstCall, req)
}

// An opener takes one offer.
type opener struct {
	once    sync.Once
	settled chan struct{}

	offer streamaidl.OpenerOffer
	from  binder.Identity
	err   error
}

// settle reports whether this is the first outcome.
func (o *opener) settle(offer streamaidl.OpenerOffer, from binder.Identity, err error) (first bool) {
	o.once.Do(func() {
		o.offer, o.from, o.err, first = offer, from, err, true
		close(o.settled)
	})
	return first
}

func (o *opener) fail(err error) { o.settle(streamaidl.OpenerOffer{}, binder.Identity{}, err) }

func (o *opener) Offer(ctx context.Context, offer streamaidl.OpenerOffer) error {
	if !o.settle(offer, binder.Caller(ctx), nil) {
		offer.CloseFiles()
	}
	return nil
}

// open asks end for a stream.
func open(ctx context.Context, end streamaidl.EndProxy) (*channel, error) {
	o := &opener{settled: make(chan struct{})}
	// Being let go of comes after any offer, and covers the peer's death.
	stub := streamaidl.NewOpenerStub(o, binder.OnUnreferenced(func() { o.fail(fmt.Errorf("%w: no offer came", errBadOffer)) }))
	if err := end.Open(binder.WithoutCaller(ctx), streamaidl.AsOpener(stub)); err != nil {
		o.fail(err)
		o.offer.CloseFiles()
		return nil, err
	}
	timeout := time.NewTimer(offerTimeout)
	defer timeout.Stop()
	select {
	case <-o.settled:
	case <-ctx.Done():
		o.fail(ctx.Err())
	case <-timeout.C:
		o.fail(fmt.Errorf("%w: no offer came in %v", errBadOffer, offerTimeout))
	}
	if o.err != nil {
		return nil, o.err
	}
	c, err := acceptOffer(o.offer)
	if err != nil {
		return nil, err
	}
	if err := c.join(o.from, end.Object()); err != nil {
		_ = c.close()
		return nil, err
	}
	return c, nil
}
