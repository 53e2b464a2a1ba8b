package main

import (
	"context"
	"fmt"
	"io"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

const (
	descriptor  = "release.IService"
	description = `{"name":"release.IService"}`
	narrowLimit = 64 << 10
)

// narrow is a connection whose limits are easy to reach.
var narrow = []binder.Option{binder.WithMaxWorkers(1), binder.WithMaxParcelSize(narrowLimit)}

func runServer(ctx context.Context) {
	proc, narrowProc := must(binder.Connect(ctx)), must(binder.Connect(ctx, narrow...))
	dump := binder.WithDump(func(_ context.Context, w io.Writer, args []string) error {
		_, err := fmt.Fprint(w, args)
		return err
	})
	names := servicemanager.New(proc)
	check(names.Add(ctx, "service", newService(dump, binder.WithDescription(description))))
	check(names.Add(ctx, "no-files", newService(binder.RefuseFiles())))
	check(names.Add(ctx, "no-lanes", newService(binder.RefuseLanes())))
	check(servicemanager.New(narrowProc).Add(ctx, "narrow", newService()))
	serveComponents(ctx, proc)
	fmt.Println("ready")
	<-ctx.Done()
	// These fail if a handler is left that should have ended.
	check(narrowProc.Close())
	check(proc.Close())
}
