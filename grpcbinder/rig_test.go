//go:build linux

package grpcbinder

import (
	"context"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/rpcbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestMain(m *testing.M) {
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

type text = wrapperspb.StringValue

// A service has a method of each kind, whose handlers a test supplies, and Echo.
type service struct {
	unary  func(ctx context.Context, req string) (string, error)
	stream func(grpc.ServerStream) error
}

const (
	echoMethod  = "/test.Service/Echo"
	unaryMethod = "/test.Service/Unary"
)

var (
	bidi     = &grpc.StreamDesc{StreamName: "Bidi", ClientStreams: true, ServerStreams: true}
	upload   = &grpc.StreamDesc{StreamName: "Upload", ClientStreams: true}
	download = &grpc.StreamDesc{StreamName: "Download", ServerStreams: true}
)

func echo(_ context.Context, req string) (string, error) { return req, nil }

func echoStream(stream grpc.ServerStream) error {
	for m := new(text); ; {
		if err := stream.RecvMsg(m); err != nil {
			return ignoreEOF(err)
		}
		if err := stream.SendMsg(m); err != nil {
			return err
		}
	}
}

func unaryDesc(name string, handle func(context.Context, string) (string, error)) grpc.MethodDesc {
	return grpc.MethodDesc{MethodName: name, Handler: func(_ any, ctx context.Context, decode func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
		req := new(text)
		if err := decode(req); err != nil {
			return nil, err
		}
		handler := func(ctx context.Context, req any) (any, error) {
			reply, err := handle(ctx, req.(*text).Value)
			return &text{Value: reply}, err
		}
		if intercept == nil {
			return handler(ctx, req)
		}
		return intercept(ctx, req, &grpc.UnaryServerInfo{FullMethod: "/test.Service/" + name}, handler)
	}}
}

func (s service) register(to grpc.ServiceRegistrar) {
	desc := &grpc.ServiceDesc{ServiceName: "test.Service", Methods: []grpc.MethodDesc{unaryDesc("Echo", echo), unaryDesc("Unary", s.unary)}}
	for _, kind := range []*grpc.StreamDesc{bidi, upload, download} {
		d := *kind
		d.Handler = func(_ any, stream grpc.ServerStream) error { return s.stream(stream) }
		desc.Streams = append(desc.Streams, d)
	}
	to.RegisterService(desc, nil)
}

func (s service) server(opts ...ServerOption) *Server {
	server := NewServer(opts...)
	s.register(server)
	return server
}

// A setup is what a test asks of either library.
type setup struct {
	service
	maxRecv, maxSend         int
	unknown                  grpc.StreamHandler
	serverStats, clientStats stats.Handler
	serverUnary              []grpc.UnaryServerInterceptor
	serverStream             []grpc.StreamServerInterceptor
	clientUnary              []grpc.UnaryClientInterceptor
	clientStream             []grpc.StreamClientInterceptor
}

// A pair is a server and a client of it.
type pair struct {
	conn interface {
		grpc.ClientConnInterface
		Close() error
	}
	server interface {
		Stop()
		GracefulStop()
	}
}

type starter func(setup) pair

// likeGRPC runs a test against gRPC itself too, which shows that the test expects the right thing.
func likeGRPC(t *testing.T, test func(*testing.T, starter)) {
	t.Run("grpc", func(t *testing.T) { test(t, func(s setup) pair { return s.overTCP(t) }) })
	everyWay(t, test)
}

// everyWay runs a test on a local object, over RPC Binder, and between two connections on each route.
func everyWay(t *testing.T, test func(*testing.T, starter)) {
	t.Run("local", func(t *testing.T) {
		test(t, func(s setup) pair { return s.overBinder(t, func(o *binder.Object) *binder.Object { return o }) })
	})
	t.Run("rpc", func(t *testing.T) {
		test(t, func(s setup) pair {
			return s.overBinder(t, func(o *binder.Object) *binder.Object { return overRPC(t, o).Root() })
		})
	})
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		test(t, func(s setup) pair {
			return s.overBinder(t, func(o *binder.Object) *binder.Object { return publish(t, bindertest.New(t, route), o) })
		})
	})
}

func overRPC(t testing.TB, o *binder.Object, opts ...rpcbinder.Option) *rpcbinder.Session {
	room := rpcbinder.WithMaxMessageSize(2 * defaultMaxRecv)
	server := rpcbinder.NewServer(o, rpcbinder.AllowUnauthenticated(), room)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	session, err := rpcbinder.Dial(t.Context(), "tcp", listener.Addr().String(), append(opts, room)...)
	check(t, err)
	t.Cleanup(func() { _ = session.Close() })
	return session
}

func isRPC(t *testing.T) bool { return strings.HasSuffix(t.Name(), "/rpc") }

func publish(t testing.TB, sys *bindertest.System, o *binder.Object, opts ...binder.Option) *binder.Object {
	check(t, servicemanager.New(sys.Connect(opts...)).Add(t.Context(), "test", o))
	return sys.Service("test")
}

func (s setup) limits() (recv, send int) {
	if recv, send = s.maxRecv, s.maxSend; recv == 0 {
		recv = defaultMaxRecv
	}
	if send == 0 {
		send = defaultMaxSend
	}
	return recv, send
}

func (s setup) overBinder(t *testing.T, reach func(*binder.Object) *binder.Object) pair {
	recv, send := s.limits()
	server := s.server(MaxRecvMsgSize(recv), MaxSendMsgSize(send), UnknownServiceHandler(s.unknown), StatsHandler(s.serverStats),
		ChainUnaryInterceptor(s.serverUnary...), ChainStreamInterceptor(s.serverStream...))
	conn := NewClientConn(reach(server.Object()), WithStatsHandler(s.clientStats),
		WithChainUnaryInterceptor(s.clientUnary...), WithChainStreamInterceptor(s.clientStream...))
	t.Cleanup(func() {
		check(t, conn.Close())
		eventually(t, "the server has no call left", func() bool { return server.active.Load() == 0 })
	})
	return pair{conn, server}
}

func (s setup) overTCP(t *testing.T) pair {
	recv, send := s.limits()
	opts := []grpc.ServerOption{grpc.MaxRecvMsgSize(recv), grpc.MaxSendMsgSize(send),
		grpc.ChainUnaryInterceptor(s.serverUnary...), grpc.ChainStreamInterceptor(s.serverStream...)}
	if s.unknown != nil {
		opts = append(opts, grpc.UnknownServiceHandler(s.unknown))
	}
	dial := []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithChainUnaryInterceptor(s.clientUnary...), grpc.WithChainStreamInterceptor(s.clientStream...)}
	if s.serverStats != nil {
		opts, dial = append(opts, grpc.StatsHandler(s.serverStats)), append(dial, grpc.WithStatsHandler(s.clientStats))
	}
	server := grpc.NewServer(opts...)
	s.register(server)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	go func() { _ = server.Serve(listener) }()
	conn, err := grpc.NewClient("passthrough:///"+listener.Addr().String(), dial...)
	check(t, err)
	t.Cleanup(func() {
		_ = conn.Close()
		server.Stop()
	})
	return pair{conn, server}
}

func call(ctx context.Context, conn grpc.ClientConnInterface, method, req string, opts ...grpc.CallOption) (string, error) {
	reply := new(text)
	err := conn.Invoke(ctx, method, &text{Value: req}, reply, opts...)
	return reply.Value, err
}

func open(ctx context.Context, t testing.TB, conn grpc.ClientConnInterface, desc *grpc.StreamDesc, opts ...grpc.CallOption) grpc.ClientStream {
	t.Helper()
	stream, err := conn.NewStream(ctx, desc, "/test.Service/"+desc.StreamName, opts...)
	check(t, err)
	return stream
}

func send(stream interface{ SendMsg(any) error }, s string) error {
	return stream.SendMsg(&text{Value: s})
}

func recv(stream interface{ RecvMsg(any) error }) (string, error) {
	m := new(text)
	err := stream.RecvMsg(m)
	return m.Value, err
}

func expect(t testing.TB, stream interface{ RecvMsg(any) error }, want string) {
	t.Helper()
	got, err := recv(stream)
	check(t, err)
	equal(t, "message", got, want)
}

func roundTrip(t testing.TB, stream grpc.ClientStream, s string) {
	t.Helper()
	check(t, send(stream, s))
	expect(t, stream, s)
}

func errOf[T any](_ T, err error) error { return err }

func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // gRPC promises the very value

func ignoreEOF(err error) error {
	if isEOF(err) {
		return nil
	}
	return err
}

func check(t testing.TB, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	if t.Helper(); got != want {
		t.Fatalf("%s: got %.300v, want %.300v", what, got, want)
	}
}

func wantCode(t testing.TB, err error, code codes.Code, parts ...string) {
	t.Helper()
	if st, ok := status.FromError(err); !ok || st.Code() != code {
		t.Fatalf("got %.300v, want %v", err, code)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Fatalf("%.300q lacks %q", err, part)
		}
	}
}

const patience = time.Minute

func receive[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", what)
		}
	}
}
