package main

import (
	"context"
	"os/exec"
	"runtime"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/gobinder/gobinder/bench/internal/echoaidl"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/plugin"
)

type echoFunc = func([]byte) ([]byte, error)

// echoService is what protoc would generate for one method on BytesValue.
var echoService = grpc.ServiceDesc{
	ServiceName: "bench.Echo",
	HandlerType: (*any)(nil),
	Methods: []grpc.MethodDesc{{
		MethodName: "Call",
		Handler: func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			message := new(wrapperspb.BytesValue)
			return message, decode(message)
		},
	}},
}

func echoOver(conn grpc.ClientConnInterface) echoFunc {
	return func(data []byte) ([]byte, error) {
		answer := new(wrapperspb.BytesValue)
		err := conn.Invoke(context.Background(), "/bench.Echo/Call", wrapperspb.Bytes(data), answer)
		return answer.Value, err
	}
}

// go-plugin has its quickest form: a Unix socket, no TLS, no log, standing workers, and fixed windows, which
// keep the pings that tune flow control out of the calls.
const window = 16 << 20

var (
	handshake = goplugin.HandshakeConfig{ProtocolVersion: 1, MagicCookieKey: "ECHO_PLUGIN", MagicCookieValue: "yes"}
	pluginSet = goplugin.PluginSet{"echo": echoPlugin{}}
)

type echoPlugin struct {
	goplugin.NetRPCUnsupportedPlugin
}

func (echoPlugin) GRPCServer(_ *goplugin.GRPCBroker, s *grpc.Server) error {
	s.RegisterService(&echoService, echoer{})
	return nil
}

func (echoPlugin) GRPCClient(_ context.Context, _ *goplugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	return echoOver(conn), nil
}

var goPlugin = kind{
	name: "go-plugin",
	serve: func() {
		goplugin.Serve(&goplugin.ServeConfig{
			HandshakeConfig: handshake, Plugins: pluginSet, Logger: hclog.NewNullLogger(),
			GRPCServer: func(options []grpc.ServerOption) *grpc.Server {
				return grpc.NewServer(append(options, grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(window),
					grpc.NumStreamWorkers(uint32(runtime.GOMAXPROCS(0))))...)
			},
		})
	},
	start: func(program string, args ...string) (echoFunc, func() error, error) {
		client := goplugin.NewClient(&goplugin.ClientConfig{
			HandshakeConfig: handshake, Plugins: pluginSet, Cmd: exec.Command(program, args...), Logger: hclog.NewNullLogger(),
			AllowedProtocols: []goplugin.Protocol{goplugin.ProtocolGRPC},
			GRPCDialOptions:  []grpc.DialOption{grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(window)},
		})
		var echo any
		conn, err := client.Client()
		if err == nil {
			echo, err = conn.Dispense("echo")
		}
		if err != nil {
			client.Kill()
			return nil, nil, err
		}
		return echo.(echoFunc), func() error { client.Kill(); return nil }, nil
	},
}

type echoer struct{}

func (echoer) Echo(_ context.Context, data []byte) ([]byte, error) { return data, nil }

var withAIDL = kind{
	name:  "plugin-aidl",
	serve: func() { plugin.Serve(echoaidl.NewEchoStub(echoer{})) },
	start: func(program string, args ...string) (echoFunc, func() error, error) {
		client, stop, err := startPlugin(program, args, echoaidl.AsEcho)
		return func(data []byte) ([]byte, error) { return client.Echo(context.Background(), data) }, stop, err
	},
}

var withGRPC = kind{
	name: "plugin-grpc",
	serve: func() {
		server := grpcbinder.NewServer()
		server.RegisterService(&echoService, echoer{})
		plugin.Serve(server.Object())
	},
	start: func(program string, args ...string) (echoFunc, func() error, error) {
		return startPlugin(program, args, func(o *binder.Object) echoFunc { return echoOver(grpcbinder.NewClientConn(o)) })
	},
}

func startPlugin[T any](program string, args []string, as func(*binder.Object) T) (client T, stop func() error, err error) {
	p, err := plugin.Start(context.Background(), plugin.Config{Path: program, Args: args})
	if err != nil {
		return client, nil, err
	}
	if client, err = plugin.Get(context.Background(), p, as); err != nil {
		_ = p.Close()
	}
	return client, p.Close, err
}
