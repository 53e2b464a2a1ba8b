package main

import (
	"context"
	"net"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/transport"
)

// grpcOverStream is the same gRPC server and client as grpcOverUnix, given another listener and
// dialer. One server can have both that listener and a TCP one, as the example beside this file shows.
var grpcOverStream = transport.OverStream(
	harness.Transport{Name: "grpc-stream", Summary: "the same gRPC over gobinder's stream", Kind: harness.Rival},
	func(env *harness.Env, listener net.Listener) error {
		serveGRPC(env, listener)
		return nil
	},
	func(env *harness.Env, dial func() (net.Conn, error)) ([]harness.Call, error) {
		return dialGRPC(env, func(context.Context, string) (net.Conn, error) { return dial() })
	})
