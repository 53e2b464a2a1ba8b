//go:build linux

package binder_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"runtime"
	"strings"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

// A server and a client. They would usually be two programs that call binder.Connect, with binderd
// as their broker.
func Example() {
	ctx := context.Background()
	broker, err := host.Start(ctx, host.Config{})
	check(err)
	defer broker.Close()

	const shout = binder.FirstCall
	server, err := binder.Connect(ctx, binder.WithSocket(broker.Socket()))
	check(err)
	defer server.Close()
	check(servicemanager.New(server).Add(ctx, "shouter", binder.NewObject("example.IShouter", binder.HandlerFunc(
		func(_ context.Context, code uint32, req, reply *parcel.Parcel) error {
			if code != shout {
				return binder.ErrUnknownTransaction
			}
			reply.WriteString(strings.ToUpper(req.ReadString()))
			return nil
		}))))

	client, err := binder.Connect(ctx, binder.WithSocket(broker.Socket()))
	check(err)
	defer client.Close()
	shouter, err := servicemanager.New(client).Wait(ctx, "shouter")
	check(err)
	req := shouter.NewRequest()
	req.WriteString("hello")
	reply, err := shouter.Transact(ctx, shout, req)
	check(err)
	defer reply.Release()
	fmt.Println(reply.ReadString())
	// Output: HELLO
}

// The client passes an object of its own, and the server calls it.
func ExampleWriteObject() {
	ctx := context.Background()
	counter, _, stop := exampleService(func(ctx context.Context, _ uint32, req, _ *parcel.Parcel) error {
		listener := binder.ReadObject(req)
		for i := range int32(3) {
			event := listener.NewRequest()
			event.WriteInt32(i)
			if err := listener.Send(ctx, binder.FirstCall, event); err != nil {
				return err
			}
		}
		return nil
	})
	defer stop()

	events := make(chan int32)
	req := counter.NewRequest()
	binder.WriteObject(req, binder.NewObject("example.IListener", binder.HandlerFunc(
		func(_ context.Context, _ uint32, event, _ *parcel.Parcel) error {
			events <- event.ReadInt32()
			return nil
		})))
	check(counter.Send(ctx, binder.FirstCall, req))
	fmt.Println(<-events, <-events, <-events)
	// Output: 0 1 2
}

func ExampleCaller() {
	service, _, stop := exampleService(func(ctx context.Context, _ uint32, _, reply *parcel.Parcel) error {
		reply.WriteUint32(binder.Caller(ctx).UID)
		return nil
	})
	defer stop()

	reply, err := service.Transact(context.Background(), binder.FirstCall, nil)
	check(err)
	defer reply.Release()
	fmt.Println(int(reply.ReadUint32()) == os.Geteuid())
	// Output: true
}

func ExampleServiceError() {
	errOnLoan := binder.ServiceError(3, "the book is on loan")
	library, _, stop := exampleService(func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error {
		return errOnLoan
	})
	defer stop()

	_, err := library.Transact(context.Background(), binder.FirstCall, nil)
	fmt.Println(err)
	fmt.Println(errors.Is(err, errOnLoan), errors.Is(err, binder.ErrServiceSpecific))
	// Output:
	// service error 3: the book is on loan
	// true true
}

func ExampleObject_Dead() {
	service, server, stop := exampleService(func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error { return nil })
	defer stop()

	check(server.Close()) // a crash looks the same
	<-service.Dead()
	fmt.Println(service.Ping(context.Background()))
	// Output: binder: dead object
}

// A session lasts while its client holds it.
func ExampleOnUnreferenced() {
	ended := make(chan string)
	service, _, stop := exampleService(func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
		binder.WriteObject(reply, binder.NewObject("example.ISession", nil, binder.OnUnreferenced(func() { ended <- "session over" })))
		return nil
	})
	defer stop()

	reply, err := service.Transact(context.Background(), binder.FirstCall, nil)
	check(err)
	session := binder.ReadObject(reply)
	reply.Release()
	session.Release()
	fmt.Println(<-ended)
	// Output: session over
}

// Bulk data goes in a blob from the connection's pool, which is filled and read in place.
func ExampleObject_NewBlob() {
	service, _, stop := exampleService(func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
		frame := req.ReadBlob()
		defer frame.Release()
		half := reply.NewBlob(frame.Len() / 2) // a parcel that is in hand gives one too
		defer half.Release()
		copy(half.View(), frame.View())
		reply.WriteBlob(half)
		return nil
	})
	defer stop()

	frame, err := service.NewBlob(1 << 20)
	check(err)
	defer frame.Release()
	copy(frame.View(), "pixels")
	req := service.NewRequest()
	req.WriteBlob(frame)
	reply, err := service.Transact(context.Background(), binder.FirstCall, req)
	check(err)
	defer reply.Release()
	half := reply.ReadBlob()
	defer half.Release()
	fmt.Println(half.Len(), string(half.View()[:6]))
	// Output: 524288 pixels
}

// The handler gives its thread a working directory of its own. That thread serves no other call.
func ExampleOwnGoroutine() {
	worker := binder.NewObject("example.IWorker", binder.HandlerFunc(func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
		runtime.LockOSThread() // and never unlocked, so that the thread ends with the call
		if err := syscall.Unshare(syscall.CLONE_FS); err != nil {
			return err
		}
		return os.Chdir(req.ReadString())
	}), binder.OwnGoroutine())

	ctx := context.Background()
	proc, err := binder.Connect(ctx)
	check(err)
	defer proc.Close()
	check(servicemanager.New(proc).Add(ctx, "worker", worker))
	<-proc.Done()
}

// exampleService serves handler on one connection, and returns a proxy for it on another.
func exampleService(handler binder.HandlerFunc) (proxy *binder.Object, server *binder.Process, stop func()) {
	ctx := context.Background()
	broker, err := host.Start(ctx, host.Config{})
	check(err)
	server, err = broker.Connect(ctx)
	check(err)
	client, err := broker.Connect(ctx)
	check(err)
	check(servicemanager.New(server).Add(ctx, "example", binder.NewObject("example.IService", handler)))
	proxy, err = servicemanager.New(client).Get(ctx, "example")
	check(err)
	return proxy, server, func() { check(errors.Join(client.Close(), server.Close(), broker.Close())) }
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
