// Package rival is both sides of a plugin made with go-plugin, in its quickest form: a Unix socket, no TLS, no
// log, standing workers, and fixed windows, which keep the pings that tune flow control out of the calls.
package rival

import (
	"context"
	"os/exec"
	"runtime"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/gobinder/gobinder/bench/compare/plugins/internal/echo"
)

const window = 16 << 20

var (
	handshake = goplugin.HandshakeConfig{ProtocolVersion: 1, MagicCookieKey: "ECHO_PLUGIN", MagicCookieValue: "yes"}
	pluginSet = goplugin.PluginSet{"echo": echoPlugin{}}
)

type echoPlugin struct {
	goplugin.NetRPCUnsupportedPlugin
}

func (echoPlugin) GRPCServer(_ *goplugin.GRPCBroker, s *grpc.Server) error {
	s.RegisterService(&echo.Service, struct{}{})
	return nil
}

func (echoPlugin) GRPCClient(_ context.Context, _ *goplugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	return echo.Over(conn), nil
}

// Serve is the plugin's side.
func Serve() {
	goplugin.Serve(&goplugin.ServeConfig{
		HandshakeConfig: handshake, Plugins: pluginSet, Logger: hclog.NewNullLogger(),
		GRPCServer: func(options []grpc.ServerOption) *grpc.Server {
			return grpc.NewServer(append(options, grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(window),
				grpc.NumStreamWorkers(uint32(runtime.GOMAXPROCS(0))))...)
		},
	})
}

// Start is the host's side.
func Start(program string) (call echo.Func, stop func() error, err error) {
	client := goplugin.NewClient(&goplugin.ClientConfig{
		HandshakeConfig: handshake, Plugins: pluginSet, Cmd: exec.Command(program), Logger: hclog.NewNullLogger(),
		AllowedProtocols: []goplugin.Protocol{goplugin.ProtocolGRPC},
		GRPCDialOptions:  []grpc.DialOption{grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(window)},
	})
	var dispensed any
	conn, err := client.Client()
	if err == nil {
		dispensed, err = conn.Dispense("echo")
	}
	if err != nil {
		client.Kill()
		return nil, nil, err
	}
	return dispensed.(echo.Func), func() error { client.Kill(); return nil }, nil
}
