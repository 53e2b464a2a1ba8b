package binder_test

import (
	"context"
	"testing"

	"github.com/gobinder/gobinder/parcel"
)

func TestACallWithAContextKeptTooLongSaysSo(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		next := r.warm(r.find(proc, p))
		kept, inFlight := make(chan context.Context, 1), make(chan error, 1)
		leave := make(chan struct{})
		o := r.serve(proc, callback(func(ctx context.Context, _, _ *parcel.Parcel) error {
			kept <- ctx
			go func() { inFlight <- invoke(ctx, next, opHold) }()
			<-leave
			return nil
		}))
		wait := async(t, func() error { return invoke(r.ctx, o, opNothing) })
		p.expect("holding")
		close(leave)
		must(t, wait())
		ctx, first := receive(t, "the context", kept), receive(t, "the call in flight", inFlight)
		for _, err := range []error{first, context.Cause(ctx), next.Ping(ctx), next.Send(ctx, opNothing, nil), token().Ping(ctx)} {
			wantErr(t, err, context.Canceled, "has returned", "context.WithoutCancel")
		}
	})
}
