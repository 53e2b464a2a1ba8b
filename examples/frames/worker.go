package main

import (
	"context"
	"os"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/servicemanager"
)

// serve is the worker's process.
func serve(ctx context.Context) error {
	proc, err := binder.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	if err := servicemanager.New(proc).Add(ctx, serviceName, NewWorkerStub(checker{})); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-proc.Done(): // the host has gone
	}
	return nil
}

// checker implements Worker.
type checker struct{}

// Checksum reads the frame in place. The stub then releases it, which gives the memory back to its sender.
func (checker) Checksum(_ context.Context, frame *blob.Blob) (int32, error) {
	return int32(checksum(frame.View())), nil
}

func (checker) ServeSocket(_ context.Context, socket *os.File) error {
	go serveSocket(socket)
	return nil
}
