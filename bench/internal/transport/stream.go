//go:build linux

package transport

import (
	"context"
	"net"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/stream"
)

func init() {
	register(OverStream(harness.Transport{
		Name: "stream", Summary: "gobinder's net.Conn over shared memory", Kind: harness.Gobinder,
	}, acceptStreams, func(env *harness.Env, dial func() (net.Conn, error)) ([]harness.Call, error) {
		return env.EachCaller(func(int) (harness.Call, error) {
			conn, err := dial()
			return streamCall(env, conn), err
		})
	}))
}

func acceptStreams(env *harness.Env, listener net.Listener) error {
	env.Go(func() error {
		return repeat(env.Conns(), func() error {
			conn, err := listener.Accept()
			if err == nil {
				env.Go(func() error { return serveStream(env, conn) })
			}
			return err
		})
	})
	return nil
}

// OverStream completes a transport that runs over package stream. Its serve and call are
// Transport.Serve and Transport.Dial, given the listener and a way to connect to it.
func OverStream(t harness.Transport,
	serve func(*harness.Env, net.Listener) error,
	call func(env *harness.Env, dial func() (net.Conn, error)) ([]harness.Call, error),
) harness.Transport {
	ctx := context.Background()
	t.Prepare, t.Broker = (*harness.Setup).MakeDir, startHost
	t.Serve = func(env *harness.Env) error {
		process, err := binder.Connect(ctx, binder.WithSocket(env.SocketPath()))
		if err != nil {
			return err
		}
		listener, err := stream.Listen(ctx, process, echoService)
		if err != nil {
			return err
		}
		return serve(env, listener)
	}
	t.Dial = func(env *harness.Env) ([]harness.Call, error) {
		process, err := binder.Connect(ctx, binder.WithSocket(env.SocketPath()))
		if err != nil {
			return nil, err
		}
		return call(env, func() (net.Conn, error) { return stream.Dial(ctx, process, echoService) })
	}
	return t
}
