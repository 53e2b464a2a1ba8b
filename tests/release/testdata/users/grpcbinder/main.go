// A user's program, which makes a unary call and reads a stream.
package main

import (
	"context"
	"fmt"
	"log"

	"google.golang.org/grpc/health"
	pb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx := context.Background()
	broker := must(host.Start(ctx, host.Config{}))
	defer broker.Close()
	server := grpcbinder.NewServer()
	pb.RegisterHealthServer(server, health.NewServer())
	must(0, servicemanager.New(must(broker.Connect(ctx))).Add(ctx, "health", server.Object()))

	client := pb.NewHealthClient(grpcbinder.Dial(must(broker.Connect(ctx)), "health"))
	checked := must(client.Check(ctx, &pb.HealthCheckRequest{}))
	watched := must(must(client.Watch(ctx, &pb.HealthCheckRequest{})).Recv())
	if checked.Status != pb.HealthCheckResponse_SERVING || watched.Status != checked.Status {
		log.Fatal(checked, watched)
	}
	fmt.Println("ok")
}
