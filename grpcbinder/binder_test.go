//go:build linux

package grpcbinder

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/big"
	"net"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/rpcbinder"
)

func TestBindersInterceptorsSeeGRPCNamesAndStatuses(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		observe := func(seen chan string) binder.Interceptor {
			return func(ctx context.Context, call *binder.Call, next func(context.Context) error) error {
				if call.Method == "Upload" && call.Incoming {
					return binder.ErrSecurity
				}
				err := next(ctx)
				if call.Interface == "test.Service" && call.Method != "Upload" {
					seen <- fmt.Sprint(call.Method, " ", err)
				}
				return err
			}
		}
		atClient, atServer := make(chan string, 8), make(chan string, 8)
		sys := bindertest.New(t, route)
		publish(t, sys, service{
			unary: func(ctx context.Context, _ string) (string, error) {
				return "", status.Error(codes.NotFound, binder.Metadata(ctx, "request"))
			},
			stream: func(stream grpc.ServerStream) error {
				return send(stream, binder.Metadata(stream.Context(), "request"))
			},
		}.server().Object(), binder.WithServerInterceptors(observe(atServer)))
		conn := Dial(sys.Connect(binder.WithClientInterceptors(observe(atClient))), "test")
		defer conn.Close()

		ctx := binder.WithMetadata(t.Context(), "request", "r1")
		wantCode(t, errOf(call(ctx, conn, unaryMethod, "")), codes.NotFound, "desc = r1")
		expect(t, open(ctx, t, conn, bidi), "r1")
		for _, seen := range []chan string{atClient, atServer} {
			equal(t, "the call", receive(t, seen), "Unary service error 5: r1")
			equal(t, "the stream", receive(t, seen), "Bidi <nil>")
		}
		wantCode(t, errOf(conn.NewStream(ctx, upload, "/test.Service/Upload")), codes.PermissionDenied)
	})
}

func TestAnRPCCallerIsNobodyAndItsStreamsEndWithItsSession(t *testing.T) {
	s, started, ended := blocker()
	session := overRPC(t, s.server().Object())
	stream := open(t.Context(), t, NewClientConn(session.Root()), bidi)
	ctx := receive(t, started)
	from, _ := peer.FromContext(ctx)
	info := from.AuthInfo.(AuthInfo)
	equal(t, "uid", info.Caller.UID, binder.UnknownID)
	equal(t, "security", info.SecurityLevel, credentials.NoSecurity)
	equal(t, "same user", binder.SameUser(ctx), false)

	check(t, session.Close())
	equal(t, "the handler's context", receive(t, ended), context.Canceled)
	wantCode(t, errOf(recv(stream)), codes.Unavailable)
}

func TestTLSAndUnixSocketsAreSecureTransports(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"test"}, NotAfter: time.Unix(1<<33, 0)}
	der, err := x509.CreateCertificate(nil, template, template, key.Public(), key)
	check(t, err)
	leaf, err := x509.ParseCertificate(der)
	check(t, err)
	trusted := x509.NewCertPool()
	trusted.AddCert(leaf)
	withTLS := rpcbinder.WithTLS(&tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		RootCAs:      trusted, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert, ServerName: "test",
	})
	describe := func(ctx context.Context, _ string) (string, error) {
		from, _ := peer.FromContext(ctx)
		return fmt.Sprint(from.Addr.Network(), " ", from.AuthInfo.(AuthInfo).SecurityLevel), nil
	}
	object := service{unary: describe, stream: func(stream grpc.ServerStream) error {
		seen, _ := describe(stream.Context(), "")
		return send(stream, seen)
	}}.server().Object()
	for _, way := range []struct {
		network, address string
		opts             []rpcbinder.Option
	}{{"tcp", "127.0.0.1:0", []rpcbinder.Option{withTLS}}, {"unix", "", nil}} { // the kernel picks both addresses
		listener, err := net.Listen(way.network, way.address)
		check(t, err)
		server := rpcbinder.NewServer(object, way.opts...)
		defer server.Close()
		go func() { _ = server.Serve(listener) }()
		session, err := rpcbinder.Dial(t.Context(), way.network, listener.Addr().String(), way.opts...)
		check(t, err)
		defer session.Close()
		conn := NewClientConn(session.Root(), WithDefaultCallOptions(grpc.PerRPCCredentials(token{})))
		got, err := call(t.Context(), conn, unaryMethod, "")
		check(t, err)
		equal(t, "the peer", got, way.network+" PrivacyAndIntegrity")
		expect(t, open(t.Context(), t, conn, bidi), got)
	}
}

func TestAStreamFailsAtOnceIfTheClientCannotBeCalled(t *testing.T) {
	conn := NewClientConn(overRPC(t, service{stream: echoStream}.server().Object(), rpcbinder.WithIncoming(0)).Root())
	check(t, errOf(call(t.Context(), conn, echoMethod, "")))
	wantCode(t, eachKind["stream"](t.Context(), conn), codes.Unavailable, "from the server to the client")
}
