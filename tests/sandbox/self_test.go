//go:build linux

package sandbox

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
)

func init() {
	orders["same"] = func(ctx context.Context, _ string) (any, error) { return binder.SameUser(ctx), nil }
	orders["self"] = func(context.Context, string) (any, error) { return describe(proc.Identity()), nil }
	orders["may"] = func(ctx context.Context, permission string) (any, error) {
		return proc.HasPermission(ctx, binder.Caller(ctx), permission)
	}
	orders["socket"] = func(_ context.Context, address string) (any, error) { return nil, os.Setenv(binder.SocketEnv, address) }
}

func TestSameUserComparesTheBrokersNumbers(t *testing.T) {
	r := newRig(t)
	r.start().do(openHost)
	r.in(bob, one(bob, alice)).do("connect", "add s").want("same", "true")
	for id, want := range map[uint32]string{alice: "true", bob: "false"} {
		r.as(id).do("connect").want("call s same", want).do("views s").want("call s same", want)
	}
}

func TestUnknownUsersAreNotTheSame(t *testing.T) {
	r := newRig(t)
	r.container().do(openHost)
	r.as(bob).do("connect", "add s").want("self", unknown).want("caller", unknown)
	r.as(carol).do("connect").want("call s same", "false")
}

func TestRootOfAContainerIsNotRootToTheBroker(t *testing.T) {
	r := newRig(t)
	r.as(0).do(hosting(host.Config{Connect: everyone, Permissions: map[string]host.Who{"p": {Users: []string{"0"}}}}))
	asAlice := fmt.Sprintf("uid=%d gid=%[1]d", alice)
	root := r.container().want("caller", "uid=0 gid=0").do("connect")
	root.want("self", asAlice).want("caller", asAlice).want("may p", "false")

	root.do("socket "+r.abstract().socket, openHost, "connect")
	root.want("self", "uid=0 gid=0").want("caller", unknown) // its two brokers disagree
}
