//go:build linux

package grpcbinder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"runtime"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

// shout is a codec whose use can be seen in what arrives.
type shout struct{}

func (shout) Name() string                  { return "shout" }
func (shout) String() string                { return "shout" }
func (shout) Marshal(v any) ([]byte, error) { return []byte(v.(*text).Value + "!"), nil }
func (shout) Unmarshal(data []byte, v any) error {
	v.(*text).Value = string(data)
	return nil
}

type shoutV2 struct{ oldCodec }

func (shoutV2) Name() string { return "shout" }

func init() { encoding.RegisterCodec(shout{}) }

func TestCodecs(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}})
		for _, opts := range [][]grpc.CallOption{
			{grpc.CallContentSubtype("Shout")},
			{grpc.ForceCodec(shout{})},
			{grpc.ForceCodecV2(shoutV2{oldCodec{shout{}}}), grpc.UseCompressor(gzip.Name)},
			{grpc.CallCustomCodec(shout{}), grpc.CallContentSubtype("shout")}, //nolint:staticcheck // old programs use it
		} {
			got, err := call(t.Context(), p.conn, echoMethod, "hey", opts...)
			check(t, err)
			equal(t, "reply", got, "hey!!")
			stream := open(t.Context(), t, p.conn, bidi, opts...)
			check(t, send(stream, "hey"))
			expect(t, stream, "hey!!")
		}
		wantCode(t, errOf(call(t.Context(), p.conn, echoMethod, "", grpc.CallContentSubtype("absent"))), codes.Internal, "absent")
		wantCode(t, errOf(call(t.Context(), p.conn, echoMethod, "\xff")), codes.Internal, "marshaling")
		wantCode(t, p.conn.Invoke(t.Context(), echoMethod, "no message", new(text)), codes.Internal, "marshaling")
	})
}

// keeper is a codec that keeps the bytes which it is given, as those that avoid copies do.
type keeper struct {
	shoutV2
	kept *[][]byte
}

func (k keeper) Unmarshal(data mem.BufferSlice, _ any) error {
	*k.kept = append(*k.kept, data[0].ReadOnlyData())
	return nil
}

func TestAServersOwnCodecMayKeepItsBytes(t *testing.T) {
	var kept [][]byte
	server := service{}.server(ForceServerCodecV2(keeper{shoutV2{oldCodec{shout{}}}, &kept}))
	conn := NewClientConn(publish(t, bindertest.New(t, bindertest.Lanes), server.Object()))
	for i := range 20 {
		check(t, errOf(call(t.Context(), conn, echoMethod, fmt.Sprint(i), grpc.ForceCodec(shout{}))))
	}
	server.GracefulStop()
	equal(t, "messages", len(kept), 20)
	for i, data := range kept {
		equal(t, "kept bytes", string(data), fmt.Sprint(i, "!"))
	}
}

func TestCompression(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}, maxRecv: 20_000, maxSend: 1000})
		opts := []grpc.CallOption{grpc.UseCompressor(gzip.Name), grpc.MaxCallSendMsgSize(1000)} // which only compression can meet
		stream := open(t.Context(), t, p.conn, bidi, opts...)
		for _, want := range []string{"", strings.Repeat("x", 10_000)} {
			got, err := call(t.Context(), p.conn, echoMethod, want, opts...)
			check(t, err)
			equal(t, "reply", got, want)
			roundTrip(t, stream, want)
		}
		wantCode(t, errOf(call(t.Context(), p.conn, echoMethod, strings.Repeat("x", 30_000), opts...)), codes.ResourceExhausted, "after decompression")
		wantCode(t, errOf(call(t.Context(), p.conn, echoMethod, "", grpc.UseCompressor("absent"))), codes.Internal, "absent")
	})
}

// A legacyText is as protoc-gen-go wrote messages before 2020.
type legacyText struct {
	Value string `protobuf:"bytes,1,opt,name=value,proto3"`
}

func (m *legacyText) Reset()         { *m = legacyText{} }
func (m *legacyText) String() string { return m.Value }
func (*legacyText) ProtoMessage()    {}

func TestLegacyMessages(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		var reply legacyText
		check(t, start(setup{}).conn.Invoke(t.Context(), echoMethod, &legacyText{"old"}, &reply))
		equal(t, "reply", reply.Value, "old")
	})
}

type token struct{ err error }

func (token) RequireTransportSecurity() bool { return true }

func (c token) GetRequestMetadata(ctx context.Context, uri ...string) (map[string]string, error) {
	info, _ := credentials.RequestInfoFromContext(ctx)
	return map[string]string{"Authorization": uri[0] + " " + info.Method},
		errors.Join(c.err, credentials.CheckSecurityLevel(info.AuthInfo, credentials.PrivacyAndIntegrity))
}

func TestCredentialsAndAuthority(t *testing.T) {
	everyWay(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{unary: func(ctx context.Context, _ string) (string, error) {
			md, _ := metadata.FromIncomingContext(ctx)
			return fmt.Sprint(md["authorization"], md[":authority"], md["k"]), nil
		}}})
		got, err := call(metadata.AppendToOutgoingContext(t.Context(), "k", "v"), p.conn, unaryMethod, "",
			grpc.PerRPCCredentials(token{}), grpc.CallAuthority("books"))
		if isRPC(t) {
			wantCode(t, err, codes.Unauthenticated, "secure transport")
			return
		}
		check(t, err)
		equal(t, "seen", got, "[https://books/test.Service /test.Service/Unary] [books] [v]")
		wantCode(t, errOf(call(t.Context(), p.conn, unaryMethod, "", grpc.PerRPCCredentials(token{errors.New("expired")}))), codes.Internal, "expired")
	})
}

type retries struct{ grpc.EmptyCallOption }

func TestNoOptionIsIgnored(t *testing.T) {
	object := service{}.server().Object()
	plain := NewClientConn(object)
	intercepted := NewClientConn(object, WithChainUnaryInterceptor(
		func(ctx context.Context, method string, req, reply any, cc *grpc.ClientConn, next grpc.UnaryInvoker, opts ...grpc.CallOption) error {
			return next(ctx, method, req, reply, cc, opts...)
		}))
	defer intercepted.Close()
	for _, conn := range []*ClientConn{plain, intercepted} {
		wantCode(t, errOf(call(t.Context(), conn, echoMethod, "", experimental.AcceptCompressors(gzip.Name))), codes.Unimplemented, "acceptCompressors")
		wantCode(t, errOf(conn.NewStream(t.Context(), bidi, echoMethod, retries{})), codes.Unimplemented, "retries")
	}
	wantCode(t, errOf(call(t.Context(), plain, echoMethod, "", retries{})), codes.Unimplemented, "retries")
	check(t, errOf(call(t.Context(), intercepted, echoMethod, "", retries{})))

	limited := NewClientConn(object, WithDefaultCallOptions(grpc.MaxCallSendMsgSize(1)))
	wantCode(t, errOf(call(t.Context(), limited, echoMethod, "x")), codes.ResourceExhausted)
	check(t, errOf(call(t.Context(), limited, echoMethod, "x", grpc.MaxCallSendMsgSize(10))))
}

func TestLimitsOfMetadataAndStatus(t *testing.T) {
	large := metadata.Pairs("k", strings.Repeat("x", maxMetadata))
	everyWay(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{
			unary: func(ctx context.Context, req string) (string, error) {
				if req == "header" {
					return "", grpc.SetHeader(ctx, large)
				}
				st, _ := status.New(codes.Aborted, large["k"][0]).WithDetails(&text{Value: large["k"][0]})
				return "", st.Err()
			},
			stream: func(stream grpc.ServerStream) error { stream.SetTrailer(large); return nil },
		}})
		wantCode(t, errOf(call(metadata.NewOutgoingContext(t.Context(), large), p.conn, echoMethod, "")), codes.ResourceExhausted, "262177", "262144")
		wantCode(t, errOf(call(t.Context(), p.conn, unaryMethod, "header")), codes.ResourceExhausted, "262144")
		wantCode(t, errOf(call(t.Context(), p.conn, unaryMethod, "status")), codes.Aborted, "left out details", "xxx…")
		wantCode(t, eachKind["stream"](t.Context(), p.conn), codes.ResourceExhausted, "262144")
	})
}

func TestAPanicFailsOnlyItsCall(t *testing.T) {
	everyWay(t, func(t *testing.T, start starter) {
		var logged bytes.Buffer
		log.SetOutput(&logged)
		defer log.SetOutput(os.Stderr)
		p := start(setup{service: service{
			unary: func(context.Context, string) (string, error) { panic("secret") },
			stream: func(stream grpc.ServerStream) error {
				if method, _ := grpc.MethodFromServerStream(stream); strings.HasSuffix(method, "Upload") {
					runtime.Goexit()
				}
				panic("secret")
			},
		}})
		for _, run := range eachKind {
			err := run(t.Context(), p.conn)
			wantCode(t, err, codes.Internal, "panicked")
			equal(t, "the client sees the value", strings.Contains(err.Error(), "secret"), false)
		}
		wantCode(t, errOf(recv(open(t.Context(), t, p.conn, upload))), codes.Internal, "Goexit")
		check(t, errOf(call(t.Context(), p.conn, echoMethod, "")))
		log.SetOutput(os.Stderr)
		equal(t, "records", strings.Count(logged.String(), "panic=secret"), 2)
	})
}

func TestRegistrationMistakesPanic(t *testing.T) {
	for want, mistake := range map[string]func(*Server){
		"twice":                           func(s *Server) { service{}.register(s) },
		"after the call of Server.Object": func(s *Server) { s.Object(); s.RegisterService(&grpc.ServiceDesc{}, nil) },
		"int does not implement error":    func(s *Server) { s.RegisterService(&grpc.ServiceDesc{HandlerType: (*error)(nil)}, 1) },
	} {
		func() {
			defer func() { equal(t, want, strings.Contains(fmt.Sprint(recover()), want), true) }()
			mistake(service{}.server())
		}()
	}
}

func TestAnotherKindOfObject(t *testing.T) {
	for _, run := range eachKind {
		wantCode(t, run(t.Context(), NewClientConn(binder.NewObject("token", nil))), codes.Unimplemented, "no gRPC server")
		wantCode(t, run(t.Context(), NewClientConn(nil)), codes.Internal, "nil object")
	}
}
