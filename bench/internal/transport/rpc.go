//go:build linux

package transport

import (
	"context"
	"net"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/rpcbinder"
)

func init() {
	register(harness.Transport{
		Name: "binder-rpc", Summary: "package rpcbinder over a Unix socket, with no broker", Kind: harness.Gobinder,
		Prepare: (*harness.Setup).MakeDir,
		Serve:   serveRPC,
		Dial:    dialRPC,
	})
}

// rpcOptions give each caller a connection, as the sockets have, and admit a message of any size.
func rpcOptions(env *harness.Env) []rpcbinder.Option {
	return []rpcbinder.Option{rpcbinder.WithConnections(env.Callers), rpcbinder.WithMaxMessageSize(max(2*env.Size, 1<<20))}
}

func serveRPC(env *harness.Env) error {
	echo, err := echoBytes(env)
	if err != nil {
		return err
	}
	listener, err := net.Listen("unix", env.SocketPath())
	if err != nil {
		return err
	}
	server := rpcbinder.NewServer(binder.NewObject(echoService, echo), rpcOptions(env)...)
	env.Go(func() error { return server.Serve(listener) })
	return nil
}

func dialRPC(env *harness.Env) ([]harness.Call, error) {
	session, err := rpcbinder.Dial(context.Background(), "unix", env.SocketPath(), rpcOptions(env)...)
	if err != nil {
		return nil, err
	}
	call, err := callBytes(env, session.Root())
	return env.EachCaller(func(int) (harness.Call, error) { return call, err })
}
