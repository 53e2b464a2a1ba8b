package main

import (
	"context"

	"github.com/gobinder/gobinder/bench/compare/plugins/internal/echo"
	"github.com/gobinder/gobinder/bench/compare/plugins/internal/rival"
	"github.com/gobinder/gobinder/bench/internal/echoaidl"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/plugin"
)

// A kind is one way to have a plugin. Its name is that of its program, under cmd.
type kind struct {
	name  string
	start func(program string) (call echo.Func, stop func() error, err error)
}

// The first is the baseline.
var kinds = []kind{
	{"go-plugin", rival.Start},
	{"plugin-aidl", func(program string) (echo.Func, func() error, error) {
		client, stop, err := start(program, echoaidl.AsEcho)
		return func(data []byte) ([]byte, error) { return client.Echo(context.Background(), data) }, stop, err
	}},
	{"plugin-grpc", func(program string) (echo.Func, func() error, error) {
		return start(program, func(o *binder.Object) echo.Func { return echo.Over(grpcbinder.NewClientConn(o)) })
	}},
}

func start[T any](program string, as func(*binder.Object) T) (client T, stop func() error, err error) {
	p, err := plugin.Start(context.Background(), plugin.Config{Path: program})
	if err != nil {
		return client, nil, err
	}
	if client, err = plugin.Get(context.Background(), p, as); err != nil {
		_ = p.Close()
	}
	return client, p.Close, err
}
