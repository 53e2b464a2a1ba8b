package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/peer"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/stream"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// One gRPC server answers this machine's clients over a stream, knowing who they are, and everyone
// else over TCP. The service and the clients' calls are the same for both.
func Example_grpcOverStreamAndTCP() {
	ctx := context.Background()
	h := must(host.Start(ctx, host.Config{}))
	defer h.Close()
	serverProc, clientProc := must(h.Connect(ctx)), must(h.Connect(ctx)) // usually two programs
	defer serverProc.Close()
	defer clientProc.Close()

	server := grpc.NewServer(grpc.UnaryInterceptor(
		func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			from, _ := peer.FromContext(ctx)
			who, local := stream.PeerOf(from.Addr)
			fmt.Printf("over %s, from the server's own user: %v\n", from.Addr.Network(), local && int(who.UID) == os.Geteuid())
			return handle(ctx, req)
		}))
	defer server.Stop()
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	tcp := must(net.Listen("tcp", "127.0.0.1:0"))
	for _, listener := range []net.Listener{must(stream.Listen(ctx, serverProc, "health")), tcp} {
		go func() { _ = server.Serve(listener) }()
	}

	plain := grpc.WithTransportCredentials(insecure.NewCredentials())
	near := must(grpc.NewClient("passthrough:///health", plain,
		grpc.WithContextDialer(func(ctx context.Context, name string) (net.Conn, error) {
			return stream.Dial(ctx, clientProc, name)
		})))
	defer near.Close()
	far := must(grpc.NewClient(tcp.Addr().String(), plain))
	defer far.Close()

	for _, conn := range []*grpc.ClientConn{near, far} {
		fmt.Println(must(grpc_health_v1.NewHealthClient(conn).Check(ctx, &grpc_health_v1.HealthCheckRequest{})).Status)
	}
	// Output:
	// over gobinder, from the server's own user: true
	// SERVING
	// over tcp, from the server's own user: false
	// SERVING
}
