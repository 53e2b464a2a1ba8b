package binder_test

import (
	"context"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/internal/rpctest"
	"github.com/gobinder/gobinder/rpcbinder"
)

// An rpcRoute reaches each probe by an RPC Binder session of its own.
type rpcRoute struct {
	transport rpctest.Transport
	// forwarded sessions end at a forwarder, which calls the probe through the broker.
	forwarded bool
}

// roomyRPC admits the suite's largest parcels.
var roomyRPC = rpcbinder.WithMaxMessageSize(256 << 20)

// everywhere is eachRoute for a test that has a meaning over RPC Binder too: it asks the broker nothing, and
// passes no object from one probe to another.
func everywhere(t *testing.T, test func(*testing.T, *rig), opts ...bindertest.Option) {
	alsoOver(t, rpctest.All, test, opts)
}

// everywhereWithFiles is everywhere without the transports that carry no descriptors.
func everywhereWithFiles(t *testing.T, test func(*testing.T, *rig), opts ...bindertest.Option) {
	alsoOver(t, []rpctest.Transport{rpctest.Unix}, test, opts)
}

func alsoOver(t *testing.T, transports []rpctest.Transport, test func(*testing.T, *rig), opts []bindertest.Option) {
	eachRoute(t, test, opts...)
	run := func(name string, route rpcRoute) {
		t.Run("rpc-"+name, func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
			defer cancel()
			sys := bindertest.New(t, append(slices.Clip(opts), bindertest.Brokered)...)
			test(t, &rig{System: sys, t: t, ctx: ctx, route: bindertest.Brokered, rpc: &route})
		})
	}
	for _, transport := range transports {
		run(string(transport), rpcRoute{transport: transport})
	}
	run("forwarded", rpcRoute{transport: rpctest.Unix, forwarded: true})
}

// startOverRPC starts a probe, and returns the root of a session that reaches it.
func (r *rig) startOverRPC(p *remote, opts []bindertest.ChildOption) *binder.Object {
	if r.rpc.forwarded {
		p.Child = r.Start("probe", opts...)
		return r.rpc.transport.Join(r.t, rpcbinder.Forward(r.find(r.Process(), p)), roomyRPC).Root()
	}
	p.Child = r.Start("probe", append(opts, bindertest.Args("-rpc", string(r.rpc.transport)))...)
	return r.rpc.transport.Dial(r.t, p.Next(), roomyRPC).Root()
}
