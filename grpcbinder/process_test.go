//go:build linux

package grpcbinder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

const farewells = 300

func init() {
	// Unary answers with the server's PID. Download says farewell, and the process exits once that is sent.
	bindertest.Register("server", func(ctx context.Context, self *bindertest.Self) error {
		var server *Server
		server = service{
			unary: func(context.Context, string) (string, error) { return strconv.Itoa(os.Getpid()), nil },
			stream: func(stream grpc.ServerStream) (err error) {
				if method, _ := grpc.MethodFromServerStream(stream); !strings.HasSuffix(method, "Download") {
					return echoStream(stream)
				}
				_, err = recv(stream) // so the reply that opened the stream has arrived, and the exit cannot lose it
				go func() { server.GracefulStop(); os.Exit(0) }()
				for i := 0; i < farewells && err == nil; i++ {
					err = send(stream, "farewell")
				}
				return err
			},
		}.server()
		return self.Serve(ctx, "test", server.Object())
	})
	bindertest.Register("client", func(ctx context.Context, self *bindertest.Self) error {
		proc, err := self.Connect(ctx)
		if err != nil {
			return err
		}
		conn := Dial(proc, "test")
		for _, run := range eachKind {
			go func() { _ = run(ctx, conn) }()
		}
		<-ctx.Done()
		return nil
	})
}

func TestHandlersKnowTheirCallerAndHearOfItsDeath(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route, bindertest.AllowEveryone())
		s, started, ended := blocker()
		server := s.server()
		publish(t, sys, server.Object())
		uid, opts := uint32(os.Geteuid()), []bindertest.ChildOption(nil)
		if uid == 0 {
			uid, opts = 4321, append(opts, bindertest.AsUser(4321, 4321))
		}
		client := sys.Launch("client", opts...)
		for range eachKind {
			ctx := receive(t, started)
			from, _ := peer.FromContext(ctx)
			equal(t, "peer", from.AuthInfo.(AuthInfo).Caller, binder.Caller(ctx))
			equal(t, "address", from.Addr.String(), fmt.Sprintf("uid=%d,pid=%d", uid, client.PID()))
			equal(t, "same user", binder.SameUser(ctx), opts == nil)
			if held, err := binder.CheckPermission(ctx, "test.ADMIN"); opts != nil && (held || err != nil) {
				t.Errorf("another user's permission: %v, %v", held, err)
			}
		}
		client.Kill()
		for range eachKind {
			equal(t, "the handler's context", receive(t, ended), context.Canceled)
		}
		eventually(t, "the server has no call left", func() bool { return server.active.Load() == 0 })
	})
}

func TestALostServerIsUnavailable(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		for _, lose := range []func(*bindertest.System, *bindertest.Child){
			func(_ *bindertest.System, server *bindertest.Child) { server.Kill() },
			func(sys *bindertest.System, _ *bindertest.Child) { sys.Broker().Kill() },
			func(sys *bindertest.System, _ *bindertest.Child) { _ = sys.Process().Close() },
		} {
			sys := bindertest.New(t, route, bindertest.SeparateBroker())
			server := sys.Start("server")
			conn := NewClientConn(sys.Service("test"))
			reading, writing := open(t.Context(), t, conn, bidi), open(t.Context(), t, conn, bidi)
			roundTrip(t, reading, "alive")
			read := background(func() error { return errOf(recv(reading)) })
			wrote := background(func() (err error) {
				for err == nil { // until both windows are full
					err = send(writing, strings.Repeat("x", 10_000))
				}
				return ignoreEOF(err)
			})
			lose(sys, server)
			wantCode(t, receive(t, read), codes.Unavailable)
			check(t, receive(t, wrote))
			for _, run := range eachKind {
				wantCode(t, run(t.Context(), conn), codes.Unavailable)
			}
			equal(t, "the cause is kept", disconnected(errOf(call(t.Context(), conn, echoMethod, "", grpc.WaitForReady(true)))), true)
		}
	})
}

func TestAStreamOutlivesAServerThatHasFinishedIt(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		server := sys.Start("server")
		object := sys.Service("test")
		stream := open(t.Context(), t, NewClientConn(object), download)
		check(t, send(stream, "go"))
		check(t, server.Wait())
		receive(t, object.Dead())
		for range farewells {
			expect(t, stream, "farewell")
		}
		equal(t, "the end", fmt.Sprint(errOf(recv(stream))), "EOF")
	})
}

func TestAStoppedServerHoldsNoCaller(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		server := sys.Start("server")
		conn := NewClientConn(sys.Service("test"))
		stream := open(t.Context(), t, conn, bidi)
		roundTrip(t, stream, "running")
		server.Stop()
		defer server.Continue()
		results := []<-chan error{background(func() error {
			for send(stream, strings.Repeat("x", 10_000)) == nil {
				continue
			}
			return errOf(recv(stream))
		})}
		for _, run := range eachKind {
			results = append(results, background(func() error { return run(context.Background(), conn) }))
		}
		eventually(t, "the window is full", func() bool { return stream.(*clientStream).out.credit.Load() <= 0 })
		check(t, conn.Close())
		for _, result := range results {
			wantCode(t, receive(t, result), codes.Canceled, "closing")
		}
	})
}

func TestDialFollowsRestarts(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route, bindertest.SeparateBroker())
		conn := Dial(sys.Connect(), "test")
		defer conn.Close()
		reaches := func(server *bindertest.Child) {
			t.Helper()
			got, err := call(t.Context(), conn, unaryMethod, "", grpc.WaitForReady(true))
			check(t, err)
			equal(t, "server", got, strconv.Itoa(server.PID()))
			roundTrip(t, open(t.Context(), t, conn, bidi), "stream")
		}
		noticed := func() {
			eventually(t, "the death is known", func() bool { return !conn.target.Load().object.IsAlive() })
		}
		err := errOf(call(t.Context(), conn, echoMethod, ""))
		wantCode(t, err, codes.Unavailable, "test")
		equal(t, "the cause is kept", errors.Is(err, servicemanager.ErrNotFound), true)
		waiting := background(func() error { return errOf(call(t.Context(), conn, echoMethod, "", grpc.WaitForReady(true))) })
		first := sys.Start("server")
		check(t, receive(t, waiting))
		reaches(first)

		first.Kill()
		noticed()
		wantCode(t, errOf(call(t.Context(), conn, echoMethod, "")), codes.Unavailable)
		second := sys.Start("server")
		reaches(second)

		sys.RestartBroker()
		noticed()
		reaches(second)
	})
}

func TestDialStartsADeclaredService(t *testing.T) {
	sys := bindertest.New(t, bindertest.WithConfig(host.Config{Services: []host.Service{bindertest.OnDemand("test", "server")}}))
	check(t, errOf(call(t.Context(), Dial(sys.Process(), "test"), echoMethod, "")))
}

func TestDialLeavesAStoppedServerForItsSuccessor(t *testing.T) {
	sys := bindertest.New(t)
	services, conn := servicemanager.New(sys.Connect()), Dial(sys.Process(), "test")
	defer conn.Close()
	replace := func() *Server {
		server := service{stream: echoStream}.server()
		check(t, services.Add(t.Context(), "test", server.Object()))
		return server
	}
	first := replace()
	check(t, errOf(call(t.Context(), conn, echoMethod, "")))
	second := replace()
	first.GracefulStop()
	roundTrip(t, open(t.Context(), t, conn, bidi), "at once")

	second.Stop()
	equal(t, "without waiting", status.Code(errOf(call(t.Context(), conn, echoMethod, ""))), codes.Unavailable)
	waiting := background(func() error { return errOf(call(t.Context(), conn, echoMethod, "", grpc.WaitForReady(true))) })
	replace()
	check(t, receive(t, waiting))
}

// Each end holds an object of the other's, which no collector could free if they did so for good.
func TestADroppedConnectionFreesBothEnds(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		sessions := make(chan context.Context, 1)
		object := publish(t, sys, service{stream: func(stream grpc.ServerStream) error {
			sessions <- stream.(*serverStream).session.ctx
			return nil
		}}.server().Object())
		ends := func() []context.Context {
			conn := NewClientConn(object)
			check(t, ignoreEOF(eachKind["stream"](t.Context(), conn)))
			return []context.Context{receive(t, sessions), conn.target.Load().link.Load().ctx}
		}()
		for _, end := range ends {
			eventually(t, "the session has ended", func() bool { runtime.GC(); return end.Err() != nil })
		}
	})
}
