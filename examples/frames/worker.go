package main

import (
	"context"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

// AIDL has no type for a blob, so this interface is written by hand.
const (
	descriptor = "example.frames.IWorker"

	callChecksum    = binder.FirstCall     // takes a blob, returns its checksum
	callServeSocket = binder.FirstCall + 1 // takes a socket, on which frames will come
)

// serve is the worker's process.
func serve(ctx context.Context) error {
	proc, err := binder.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()
	worker := binder.NewObject(descriptor, binder.HandlerFunc(work))
	if err := servicemanager.New(proc).Add(ctx, serviceName, worker); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// work need not check its reads and writes: a failure stays in the parcel, and fails the call.
func work(_ context.Context, code uint32, req, reply *parcel.Parcel) error {
	if err := req.EnforceInterface(descriptor); err != nil {
		return err
	}
	switch code {
	case callChecksum:
		frame := req.ReadBlob()
		defer frame.Release() // gives the memory back to the sender's pool
		reply.WriteUint32(checksum(frame.View()))
	case callServeSocket:
		if socket := req.ReadFile(); socket != nil {
			go serveSocket(socket)
		}
	default:
		return binder.ErrUnknownTransaction
	}
	return nil
}
