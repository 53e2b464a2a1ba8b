package conformance_test

import (
	"context"
	"fmt"
	"testing"

	c "github.com/gobinder/gobinder/aidl/internal/conformance"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/rpctest"
	"github.com/gobinder/gobinder/rpcbinder"
)

// The tests of releases add this file to each release's own conformance tests, so it may use only what
// the oldest of those has.

func init() {
	bindertest.Register("rpc", func(ctx context.Context, self *bindertest.Self) error {
		address, stop, err := rpctest.Transport(self.Args()[0]).Serve(services[self.Args()[1]]())
		if err != nil {
			return err
		}
		self.Ready()
		self.Post(address)
		<-ctx.Done()
		return stop()
	})
}

// overRPC runs test against a service in another process, over RPC Binder: on each transport, and through
// a forwarder. It leaves out the service whose subject is the caller's permissions.
func overRPC(t *testing.T, name string, test func(*testing.T, *binder.Object)) {
	if name != "guarded" {
		eachRPCRoute(t, name, test)
	}
}

func eachRPCRoute(t *testing.T, name string, test func(*testing.T, *binder.Object), opts ...bindertest.Option) {
	direct := func(tr rpctest.Transport, version int) {
		t.Run(fmt.Sprintf("rpc-%s-v%d", tr, version), func(t *testing.T) {
			server := bindertest.New(t, opts...).Start("rpc", bindertest.Args(string(tr), name))
			test(t, tr.Dial(t, server.Next(), rpcbinder.WithMaxVersion(version)).Root())
		})
	}
	if name != "files" {
		direct(rpctest.TCP, 2)
		direct(rpctest.TLS, 2)
	}
	for version := 1; version <= 2; version++ {
		direct(rpctest.Unix, version)
		if name == "older" && version == 1 {
			continue // it is sent an object in a field that it does not know, where no forwarder can tell it from data
		}
		t.Run(fmt.Sprintf("rpc-forwarded-v%d", version), func(t *testing.T) {
			sys := bindertest.New(t, opts...)
			sys.Start(name)
			test(t, rpctest.Unix.Join(t, rpcbinder.Forward(sys.Service(name)), rpcbinder.WithMaxVersion(version)).Root())
		})
	}
}

func TestCallerOverRPCHoldsNoPermission(t *testing.T) {
	eachRPCRoute(t, "guarded", func(t *testing.T, obj *binder.Object) {
		wantErr(t, c.AsGuarded(obj).Look(t.Context()), binder.ErrSecurity)
	}, bindertest.WithConfig(host.Config{Permissions: map[string]host.Who{"enter": {Users: []string{"*"}}}}))
}
