package main

import (
	"context"
	"math"
	"net"
	"os"
	"runtime"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// Large fixed windows keep flow control, and the pings that tune it, out of the measurement.
const (
	grpcWindow = 16 << 20
	grpcBuffer = 512 << 10
)

// headroom is as large as the unused block with which grpcbinder makes collections rarer. gRPC gains from
// one too, so both have it, and neither does when the collector is tuned.
var headroom []byte

func keepHeadroom() {
	if headroom == nil && os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		headroom = make([]byte, 16<<20)
	}
}

var grpcOverUnix = harness.Transport{
	Name: "grpc", Summary: "gRPC with protobuf over a Unix socket; oneway is a client stream", Kind: harness.Rival,
	Prepare: (*harness.Setup).MakeDir,
	Serve: func(env *harness.Env) error {
		listener, err := listenUnix(env)
		if err == nil {
			serveGRPC(env, listener)
		}
		return err
	},
	Dial: func(env *harness.Env) ([]harness.Call, error) {
		return dialGRPC(env, func(context.Context, string) (net.Conn, error) { return dialUnix(env) })
	},
}

// echoService is what protoc would generate for two methods on BytesValue.
var echoService = grpc.ServiceDesc{
	ServiceName: "bench.Echo",
	HandlerType: (*any)(nil),
	Methods: []grpc.MethodDesc{{
		MethodName: "Call",
		Handler: func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			message := new(wrapperspb.BytesValue)
			return message, decode(message)
		},
	}},
	Streams: []grpc.StreamDesc{{
		StreamName: "Send", ClientStreams: true,
		Handler: func(server any, stream grpc.ServerStream) error {
			env, message := server.(*harness.Env), new(wrapperspb.BytesValue)
			for {
				if err := stream.RecvMsg(message); err != nil {
					return err
				}
				env.Check(env.Handle(message.Value))
			}
		},
	}},
}

func serveGRPC(env *harness.Env, listener net.Listener) {
	keepHeadroom()
	server := grpc.NewServer(
		grpc.StaticStreamWindowSize(grpcWindow), grpc.StaticConnWindowSize(grpcWindow),
		grpc.ReadBufferSize(grpcBuffer), grpc.WriteBufferSize(grpcBuffer),
		grpc.MaxRecvMsgSize(math.MaxInt32), grpc.NumStreamWorkers(uint32(runtime.GOMAXPROCS(0))))
	server.RegisterService(&echoService, env)
	env.Go(func() error { return server.Serve(listener) })
}

// dialGRPC makes one connection, which all of the process's callers share.
func dialGRPC(env *harness.Env, dial func(context.Context, string) (net.Conn, error)) ([]harness.Call, error) {
	keepHeadroom()
	conn, err := grpc.NewClient("passthrough:///echo",
		grpc.WithContextDialer(dial), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(grpcWindow), grpc.WithStaticConnWindowSize(grpcWindow),
		grpc.WithReadBufferSize(grpcBuffer), grpc.WithWriteBufferSize(grpcBuffer),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		return nil, err
	}
	return callGRPC(env, conn)
}

func callGRPC(env *harness.Env, conn grpc.ClientConnInterface) ([]harness.Call, error) {
	return env.EachCaller(func(int) (harness.Call, error) {
		var out, in wrapperspb.BytesValue
		if env.Oneway {
			stream, err := conn.NewStream(context.Background(), &echoService.Streams[0], "/bench.Echo/Send")
			return func(request []byte, _ func([]byte) error) error {
				out.Value = request
				return stream.SendMsg(&out)
			}, err
		}
		return func(request []byte, verify func([]byte) error) error {
			out.Value = request
			if err := conn.Invoke(context.Background(), "/bench.Echo/Call", &out, &in); err != nil {
				return err
			}
			return verify(in.Value)
		}, nil
	})
}
