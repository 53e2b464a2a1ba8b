//go:build linux

package grpcbinder

import (
	"context"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/interop"
	testpb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/reflection"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

type interopCase func(ctx context.Context, proc *binder.Process)

func withClient(do func(context.Context, testpb.TestServiceClient, ...grpc.CallOption)) interopCase {
	return func(ctx context.Context, proc *binder.Process) {
		do(ctx, testpb.NewTestServiceClient(Dial(proc, "interop")))
	}
}

func soak(ctx context.Context, channel func() (*grpc.ClientConn, func())) {
	interop.DoSoakTest(ctx, interop.SoakTestConfig{
		RequestSize: 271828, ResponseSize: 314159, NumWorkers: 2, Iterations: 10,
		PerIterationMaxAcceptableLatency: patience, OverallTimeout: patience, ChannelForTest: channel,
	})
}

// interopCases are all of package interop but those of credentials, balancers and load reports. The three
// that insist on a *grpc.ClientConn get the one that passes its calls to ours.
var interopCases = map[string]interopCase{
	"empty_unary":                 withClient(interop.DoEmptyUnaryCall),
	"large_unary":                 withClient(interop.DoLargeUnaryCall),
	"client_streaming":            withClient(interop.DoClientStreaming),
	"server_streaming":            withClient(interop.DoServerStreaming),
	"ping_pong":                   withClient(interop.DoPingPong),
	"empty_stream":                withClient(interop.DoEmptyStream),
	"timeout_on_sleeping_server":  withClient(interop.DoTimeoutOnSleepingServer),
	"cancel_after_begin":          withClient(interop.DoCancelAfterBegin),
	"cancel_after_first_response": withClient(interop.DoCancelAfterFirstResponse),
	"custom_metadata":             withClient(interop.DoCustomMetadata),
	"status_code_and_message":     withClient(interop.DoStatusCodeAndMessage),
	"special_status_message":      withClient(interop.DoSpecialStatusMessage),
	"unimplemented_service": func(ctx context.Context, proc *binder.Process) {
		interop.DoUnimplementedService(ctx, testpb.NewUnimplementedServiceClient(Dial(proc, "interop")))
	},
	"unimplemented_method": func(ctx context.Context, proc *binder.Process) {
		interop.DoUnimplementedMethod(ctx, Dial(proc, "interop").grpcConn())
	},
	"rpc_soak": func(ctx context.Context, proc *binder.Process) {
		conn := Dial(proc, "interop")
		soak(ctx, func() (*grpc.ClientConn, func()) { return conn.grpcConn(), func() {} })
	},
	"channel_soak": func(ctx context.Context, proc *binder.Process) {
		soak(ctx, func() (*grpc.ClientConn, func()) {
			conn := Dial(proc, "interop")
			return conn.grpcConn(), func() { _ = conn.Close() }
		})
	},
}

func init() {
	bindertest.Register("interop-server", func(ctx context.Context, self *bindertest.Self) error {
		server, checks := NewServer(), health.NewServer()
		testpb.RegisterTestServiceServer(server, interop.NewTestServer())
		healthpb.RegisterHealthServer(server, checks)
		reflection.Register(server)
		go func() {
			if _, err := self.Next(ctx); err == nil {
				checks.Shutdown()
			}
		}()
		return self.Serve(ctx, "interop", server.Object())
	})
	// A case that fails ends its process.
	bindertest.Register("interop-client", func(ctx context.Context, self *bindertest.Self) error {
		proc, err := self.Connect(ctx)
		for err == nil {
			var name string
			if name, err = self.Next(ctx); err == nil {
				ctx, cancel := context.WithTimeout(ctx, patience)
				interopCases[name](ctx, proc)
				cancel()
				self.Post(name)
			}
		}
		return err
	})
}

func TestInterop(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		server, client := sys.Start("interop-server"), sys.Launch("interop-client")
		for name := range interopCases {
			client.Post(name)
			passed := client.Next()
			t.Run(name, func(t *testing.T) { equal(t, "the case that passed", passed, name) })
		}
		conn := NewClientConn(sys.Service("interop"))
		defer conn.Close()
		t.Run("reflection", func(t *testing.T) { testReflection(t, conn) })
		t.Run("health", func(t *testing.T) { testHealth(t, conn, func() { server.Post("shut down") }) })
	})
}

func testHealth(t *testing.T, conn *ClientConn, shutDown func()) {
	client, ask := healthpb.NewHealthClient(conn), new(healthpb.HealthCheckRequest)
	answer, err := client.Check(t.Context(), ask)
	check(t, err)
	equal(t, "status", answer.Status, healthpb.HealthCheckResponse_SERVING)
	wantCode(t, errOf(client.Check(t.Context(), &healthpb.HealthCheckRequest{Service: "absent"})), codes.NotFound)

	watch, err := client.Watch(t.Context(), ask)
	check(t, err)
	answer, err = watch.Recv()
	check(t, err)
	equal(t, "first status", answer.Status, healthpb.HealthCheckResponse_SERVING)
	shutDown()
	answer, err = watch.Recv()
	check(t, err)
	equal(t, "second status", answer.Status, healthpb.HealthCheckResponse_NOT_SERVING)
}

func testReflection(t *testing.T, conn *ClientConn) {
	stream, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
	check(t, err)
	ask := func(req *reflectionpb.ServerReflectionRequest) *reflectionpb.ServerReflectionResponse {
		check(t, stream.Send(req))
		answer, err := stream.Recv()
		check(t, err)
		return answer
	}
	var names []string
	for _, s := range ask(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{},
	}).GetListServicesResponse().GetService() {
		names = append(names, s.Name)
	}
	slices.Sort(names)
	equal(t, "services", strings.Join(names, " "),
		"grpc.health.v1.Health grpc.reflection.v1.ServerReflection grpc.reflection.v1alpha.ServerReflection grpc.testing.TestService")

	var file descriptorpb.FileDescriptorProto
	check(t, proto.Unmarshal(ask(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "grpc.health.v1.Health.Watch"},
	}).GetFileDescriptorResponse().GetFileDescriptorProto()[0], &file))
	equal(t, "file", file.GetName(), "grpc/health/v1/health.proto")
	check(t, stream.CloseSend())
	equal(t, "the end", isEOF(errOf(stream.Recv())), true)
}

func TestBinderctlListsTheMethods(t *testing.T) {
	binderctl := filepath.Join(t.TempDir(), "binderctl")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", binderctl, "./cmd/binderctl")
	build.Dir = ".."
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	sys := bindertest.New(t)
	sys.Start("interop-server")
	out, err := exec.Command(binderctl, "--socket", sys.Socket(), "--timeout", time.Minute.String(), "describe", "interop").CombinedOutput()
	t.Logf("%s", out)
	check(t, err)
	for _, want := range []string{
		"grpc.health.v1.HealthCheckResponse grpc.health.v1.Health/Check(",
		"stream<grpc.health.v1.HealthCheckResponse> grpc.health.v1.Health/Watch(",
		"stream<grpc.testing.StreamingInputCallRequest> request",
	} {
		if !strings.Contains(string(out), want) {
			t.Errorf("the description lacks %q", want)
		}
	}
}
