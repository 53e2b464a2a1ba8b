//go:build linux

package grpcbinder_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/peer"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

// whoami is an ordinary gRPC service, which tells its callers who they are.
type whoami struct {
	pb.UnimplementedTestServiceServer
}

func (whoami) UnaryCall(ctx context.Context, _ *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	from, _ := peer.FromContext(ctx)
	name := "a stranger"
	// Ask the peer first. Outside a Binder call, package binder takes the caller for this process itself.
	if _, overBinder := from.AuthInfo.(grpcbinder.AuthInfo); overBinder && binder.SameUser(ctx) {
		name = "the server's own user"
	}
	return &pb.SimpleResponse{Username: name + ", over " + from.Addr.Network()}, nil
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// One implementation answers this machine's clients over Binder, and all others over TCP.
func Example_binderAndTCP() {
	ctx := context.Background()
	broker := must(host.Start(ctx, host.Config{})) // usually binderd
	defer broker.Close()
	serverProc, clientProc := must(broker.Connect(ctx)), must(broker.Connect(ctx)) // usually two programs
	defer serverProc.Close()
	defer clientProc.Close()

	near, far := grpcbinder.NewServer(), grpc.NewServer()
	defer near.GracefulStop()
	defer far.GracefulStop()
	service := whoami{}
	pb.RegisterTestServiceServer(near, service)
	pb.RegisterTestServiceServer(far, service)
	if err := servicemanager.New(serverProc).Add(ctx, "whoami", near.Object()); err != nil {
		log.Panic(err)
	}
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = far.Serve(listener) }()

	overBinder := grpcbinder.Dial(clientProc, "whoami")
	defer overBinder.Close()
	overTCP := must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer overTCP.Close()
	for _, conn := range []grpc.ClientConnInterface{overBinder, overTCP} {
		fmt.Println(must(pb.NewTestServiceClient(conn).UnaryCall(ctx, &pb.SimpleRequest{})).Username)
	}
	// Output:
	// the server's own user, over binder
	// a stranger, over tcp
}
