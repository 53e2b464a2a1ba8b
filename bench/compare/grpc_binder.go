package main

import (
	"context"
	"math"

	"google.golang.org/grpc"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

// grpcOverBinder is the same service and the same calls as grpcOverUnix. Only the limit on messages is
// not the default.
var grpcOverBinder = harness.Transport{
	Name: "grpc-binder", Summary: "the same gRPC service on Binder calls, through grpcbinder", Kind: harness.Gobinder,
	Prepare: (*harness.Setup).MakeDir,
	Broker: func(env *harness.Env) error {
		_, err := host.Start(context.Background(), host.Config{Socket: env.SocketPath()})
		return err
	},
	Serve: func(env *harness.Env) error {
		proc, err := joinBroker(env)
		if err != nil {
			return err
		}
		server := grpcbinder.NewServer(grpcbinder.MaxRecvMsgSize(math.MaxInt32))
		server.RegisterService(&echoService, env)
		return servicemanager.New(proc).Add(context.Background(), echoService.ServiceName, server.Object())
	},
	Dial: func(env *harness.Env) ([]harness.Call, error) {
		proc, err := joinBroker(env)
		if err != nil {
			return nil, err
		}
		return callGRPC(env, grpcbinder.Dial(proc, echoService.ServiceName,
			grpcbinder.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32))))
	},
}

func joinBroker(env *harness.Env) (*binder.Process, error) {
	options := []binder.Option{binder.WithSocket(env.SocketPath())}
	if env.Spin != nil {
		options = append(options, binder.WithSpin(*env.Spin))
	}
	return binder.Connect(context.Background(), options...)
}
