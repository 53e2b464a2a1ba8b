package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/grpcbinder"
	"github.com/gobinder/gobinder/plugin"
)

func TestMain(m *testing.M) {
	if len(os.Args) < 2 || os.Args[1] != "health" {
		os.Exit(m.Run())
	}
	server := grpcbinder.NewServer()
	grpc_health_v1.RegisterHealthServer(server, frail{health.NewServer()})
	plugin.Serve(server.Object())
}

func TestEveryKindIsMeasured(t *testing.T) {
	var out strings.Builder
	if err := compare(&out, 1, time.Millisecond); err != nil {
		t.Fatal(err)
	}
	for _, k := range kinds {
		if !regexp.MustCompile(`(?m)^` + k.name + ` +[\d.]+ µs +[\d.]+ +[\d.]+ ms +[\d.]+$`).MatchString(out.String()) {
			t.Errorf("there are no figures for %s in:\n%s", k.name, &out)
		}
	}
}

// frail crashes when it is asked for a list.
type frail struct{ *health.Server }

func (frail) List(context.Context, *grpc_health_v1.HealthListRequest) (*grpc_health_v1.HealthListResponse, error) {
	go panic("cannot list")
	select {}
}

func TestAGRPCClientOutlastsACrash(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	p, err := plugin.Start(ctx, plugin.Config{
		Path: os.Args[0], Args: []string{"health"}, Restarts: 2, Backoff: time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	client, err := plugin.Get(ctx, p, func(o *binder.Object) grpc_health_v1.HealthClient {
		return grpc_health_v1.NewHealthClient(grpcbinder.NewClientConn(o))
	})
	if err != nil {
		t.Fatal(err)
	}
	for range 3 {
		watch, err := client.Watch(ctx, new(grpc_health_v1.HealthCheckRequest))
		if err != nil {
			t.Fatal(err)
		}
		if news, err := watch.Recv(); news.GetStatus() != grpc_health_v1.HealthCheckResponse_SERVING {
			t.Fatalf("the stream gave %v, %v", news, err)
		}
		for range 20 { // enough for a lane
			if _, err := client.Check(ctx, new(grpc_health_v1.HealthCheckRequest)); err != nil {
				t.Fatal(err)
			}
		}
		_, err = client.List(ctx, new(grpc_health_v1.HealthListRequest))
		if status.Code(err) != codes.Unavailable || !errors.Is(err, plugin.ErrCrashed) || !strings.Contains(err.Error(), "panic: cannot list") {
			t.Errorf("the call that crashed it gave %v", err)
		}
		if _, err := watch.Recv(); status.Code(err) != codes.Unavailable {
			t.Errorf("the open stream gave %v", err)
		}
	}
}
