//go:build linux

package grpcbinder

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

func TestStatuses(t *testing.T) {
	detailed, err := status.New(codes.FailedPrecondition, "no\x00 ☃").WithDetails(&text{Value: "why"}, &text{})
	check(t, err)
	long := strings.Repeat("x", 100_000)
	cases := map[string]struct {
		err  error
		want *status.Status
	}{
		"details":  {detailed.Err(), detailed},
		"plain":    {errors.New("plain"), status.New(codes.Unknown, "plain")},
		"context":  {fmt.Errorf("late: %w", context.DeadlineExceeded), status.New(codes.DeadlineExceeded, "late: context deadline exceeded")},
		"own code": {status.Error(99, ""), status.New(99, "")},
		"bytes":    {status.Error(codes.Aborted, "a\xffb"), status.New(codes.Aborted, "a\uFFFDb")},
		"long":     {status.Error(codes.Aborted, long), status.New(codes.Aborted, long)},
	}
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{
			unary: func(_ context.Context, name string) (string, error) { return "", cases[name].err },
			stream: func(stream grpc.ServerStream) error {
				name, _ := recv(stream)
				return cases[name].err
			},
		}})
		for name, c := range cases {
			stream := open(t.Context(), t, p.conn, download)
			check(t, send(stream, name))
			for _, err := range []error{errOf(call(t.Context(), p.conn, unaryMethod, name)), errOf(recv(stream))} {
				if !proto.Equal(status.Convert(err).Proto(), c.want.Proto()) {
					t.Errorf("%s: got %.200v, want %.200v", name, err, c.want)
				}
			}
		}
	})
}

func TestMetadataHeadersAndTrailers(t *testing.T) {
	handle := func(ctx context.Context, req string) (string, error) {
		md, _ := metadata.FromIncomingContext(ctx)
		_, travelsOn := metadata.FromOutgoingContext(ctx)
		method, _ := grpc.Method(ctx)
		err := errors.Join(grpc.SetHeader(ctx, metadata.Pairs("h", "1")), grpc.SendHeader(ctx, metadata.Pairs("h", "2")),
			grpc.SetTrailer(ctx, metadata.Pairs("t-bin", "\x00\xff")), grpc.SetTrailer(ctx, metadata.Pairs("t-bin", "")))
		if grpc.SetHeader(ctx, metadata.Pairs("h", "late")) == nil || grpc.SendHeader(ctx, nil) == nil {
			err = errors.New("the header was changed after it was sent")
		}
		if req == "fail" {
			err = status.Error(codes.Aborted, "")
		}
		return fmt.Sprintf("%s %q %q %q %q %v", method, md["k"], md["k-bin"], md[":authority"], md["content-type"], travelsOn), err
	}
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{unary: handle}})
		ctx := metadata.AppendToOutgoingContext(t.Context(), "K", "a", "k", "b", "k-bin", "\xfe", "content-type", "mine")
		for _, req := range []string{"", "fail"} {
			var header, trailer metadata.MD
			var server peer.Peer
			var finished []error
			got, err := call(ctx, p.conn, unaryMethod, req, grpc.Header(&header), grpc.Trailer(&trailer), grpc.Peer(&server),
				grpc.OnFinish(func(err error) { finished = append(finished, err) }), grpc.StaticMethod(), grpc.MaxRetryRPCBufferSize(1))
			if req == "" {
				check(t, err)
				equal(t, "seen", strings.HasPrefix(got, unaryMethod+` ["a" "b"] ["\xfe"] ["`) && strings.HasSuffix(got, `"] ["application/grpc"] false`), true)
			} else {
				wantCode(t, err, codes.Aborted)
			}
			equal(t, "header and trailer", fmt.Sprintf("%q %q", header["h"], trailer["t-bin"]), `["1" "2"] ["\x00\xff" ""]`)
			equal(t, "finished", fmt.Sprint(finished), fmt.Sprint([]error{err}))
			equal(t, "has a peer", server.Addr != nil, true)
		}
		for _, pair := range [][]string{{"bad key", "v"}, {"k", "new\nline"}} {
			wantCode(t, errOf(call(metadata.AppendToOutgoingContext(ctx, pair...), p.conn, echoMethod, "")), codes.Internal, pair[0])
		}
	})
}

func TestUnknownMethods(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{})
		for method, want := range map[string]string{
			"/test.Service/Other": "unknown method Other for service test.Service",
			"/test.Other/Echo":    "unknown service test.Other",
			"/Echo":               "malformed method name",
		} {
			wantCode(t, errOf(call(t.Context(), p.conn, method, "")), codes.Unimplemented, want)
			stream, err := p.conn.NewStream(t.Context(), download, method)
			check(t, err)
			check(t, send(stream, ""))
			wantCode(t, errOf(recv(stream)), codes.Unimplemented, want)
		}
	})
}

// Proxies and tools call every method as a stream, and serve every method as one.
func TestUnaryAndStreamMeet(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{unknown: func(_ any, stream grpc.ServerStream) error {
			method, _ := grpc.MethodFromServerStream(stream)
			req, err := recv(stream)
			stream.SetTrailer(metadata.Pairs("t", "1"))
			return errors.Join(err, send(stream, method+" "+req))
		}})
		var trailer metadata.MD
		got, err := call(t.Context(), p.conn, "/any.Thing/Do", "it", grpc.Trailer(&trailer))
		check(t, err)
		equal(t, "reply", fmt.Sprint(got, trailer["t"]), "/any.Thing/Do it[1]")

		stream, err := p.conn.NewStream(t.Context(), bidi, echoMethod)
		check(t, errors.Join(err, send(stream, "hello"), stream.CloseSend()))
		expect(t, stream, "hello")
		equal(t, "the end", isEOF(errOf(recv(stream))), true)
	})
}

func TestMessageLimits(t *testing.T) {
	of := func(size int) string { return strings.Repeat("x", size-2) } // with a tag and a length
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}, maxRecv: 100, maxSend: 90})
		for _, c := range []struct {
			size int
			opt  grpc.CallOption
			want string
		}{
			{90, grpc.EmptyCallOption{}, ""},
			{91, grpc.EmptyCallOption{}, "(91 vs. 90)"},
			{101, grpc.EmptyCallOption{}, "(101 vs. 100)"},
			{100_000, grpc.EmptyCallOption{}, "(100002 vs. 100)"},
			{50, grpc.MaxCallSendMsgSize(50), ""},
			{51, grpc.MaxCallSendMsgSize(50), "(51 vs. 50)"},
			{50, grpc.MaxCallRecvMsgSize(50), ""},
			{51, grpc.MaxCallRecvMsgSize(50), "(51 vs. 50)"},
		} {
			stream := open(t.Context(), t, p.conn, bidi, c.opt)
			roundTrip(t, stream, "first")
			streamErr := ignoreEOF(send(stream, of(c.size)))
			if streamErr == nil {
				_, streamErr = recv(stream)
			}
			for _, err := range []error{streamErr, errOf(call(t.Context(), p.conn, echoMethod, of(c.size), c.opt))} {
				if c.want == "" {
					check(t, err)
				} else {
					wantCode(t, err, codes.ResourceExhausted, c.want)
				}
			}
		}
	})
}

func TestLargeMessages(t *testing.T) {
	everyWay(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}})
		stream := open(t.Context(), t, p.conn, bidi)
		for _, size := range []int{0, 1000, maxBatch - 4, maxBatch, window + 1, defaultMaxRecv - 5} {
			want := strings.Repeat("0123456", size/7+1)[:size]
			got, err := call(t.Context(), p.conn, echoMethod, want)
			check(t, err)
			equal(t, "reply", got, want)
			roundTrip(t, stream, want)
		}
	})
}

func TestInterceptorsRunInOrder(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		var mu sync.Mutex
		var order []string
		note := func(words ...any) {
			mu.Lock()
			defer mu.Unlock()
			order = append(order, fmt.Sprint(words...))
		}
		s := setup{service: service{stream: echoStream}}
		for _, n := range []string{"1", "2", "3"} {
			s.clientUnary = append(s.clientUnary, func(ctx context.Context, method string, req, reply any, cc *grpc.ClientConn, next grpc.UnaryInvoker, opts ...grpc.CallOption) error {
				note("cu", n, cc.Target() != "")
				return next(ctx, method, req, reply, cc, opts...)
			})
			s.clientStream = append(s.clientStream, func(ctx context.Context, desc *grpc.StreamDesc, cc *grpc.ClientConn, method string, next grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
				note("cs", n)
				return next(ctx, desc, cc, method, opts...)
			})
			s.serverUnary = append(s.serverUnary, func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
				note("su", n)
				return next(ctx, &text{Value: req.(*text).Value + n})
			})
			s.serverStream = append(s.serverStream, func(impl any, stream grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
				if note("ss", n); n == "3" {
					note(*info)
				}
				return next(impl, stream)
			})
		}
		p := start(s)
		got, err := call(t.Context(), p.conn, echoMethod, "0")
		check(t, err)
		equal(t, "reply", got, "0123")
		roundTrip(t, open(t.Context(), t, p.conn, download), "")
		mu.Lock()
		defer mu.Unlock()
		equal(t, "order", strings.Join(order, " "), "cu1true cu2true cu3true su1 su2 su3 cs1 cs2 cs3 ss1 ss2 ss3 {/test.Service/Download false true}")
	})
}

// blocker's handlers say that they have started, and then how their contexts ended.
func blocker() (s service, started chan context.Context, ended chan error) {
	started, ended = make(chan context.Context, 16), make(chan error, 16)
	block := func(ctx context.Context) error {
		child, cancel := context.WithCancel(ctx)
		defer cancel()
		started <- ctx
		<-child.Done()
		ended <- ctx.Err()
		return ctx.Err()
	}
	return service{
		unary:  func(ctx context.Context, _ string) (string, error) { return "", block(ctx) },
		stream: func(stream grpc.ServerStream) error { return block(stream.Context()) },
	}, started, ended
}

// eachKind makes a unary call, or opens a stream and waits for a message.
var eachKind = map[string]func(context.Context, grpc.ClientConnInterface) error{
	"unary": func(ctx context.Context, conn grpc.ClientConnInterface) error {
		return errOf(call(ctx, conn, unaryMethod, ""))
	},
	"stream": func(ctx context.Context, conn grpc.ClientConnInterface) error {
		stream, err := conn.NewStream(ctx, bidi, "/test.Service/Bidi")
		if err != nil {
			return err
		}
		return errOf(recv(stream))
	},
}

func background(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func TestWhatEndsACall(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		for kind, run := range eachKind {
			for _, c := range []struct {
				end     func(pair, context.CancelFunc)
				want    codes.Code
				endless bool // the caller's context
			}{
				{func(_ pair, cancel context.CancelFunc) { cancel() }, codes.Canceled, false},
				{func(p pair, _ context.CancelFunc) { _ = p.conn.Close() }, codes.Canceled, false},
				{func(p pair, _ context.CancelFunc) { _ = p.conn.Close() }, codes.Canceled, true},
				{func(p pair, _ context.CancelFunc) { p.server.Stop() }, codes.Unavailable, false},
			} {
				s, started, ended := blocker()
				p := start(setup{service: s})
				ctx, cancel := context.WithCancel(t.Context())
				if c.endless {
					ctx = context.Background()
				}
				result := background(func() error { return run(ctx, p.conn) })
				receive(t, started)
				c.end(p, cancel)
				wantCode(t, receive(t, result), c.want)
				if kind == "unary" && isRPC(t) { // whose protocol cannot cancel
					p.server.Stop()
				}
				equal(t, "the handler's context", receive(t, ended), context.Canceled)
				wantCode(t, run(ctx, p.conn), c.want)
				cancel()
			}
		}
	})
}

func TestDeadlines(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		for _, run := range eachKind {
			s, started, _ := blocker()
			p, want := start(setup{service: s}), time.Now().Add(time.Hour)
			ctx, cancel := context.WithDeadline(t.Context(), want)
			result := background(func() error { return run(ctx, p.conn) })
			got, _ := receive(t, started).Deadline()
			equal(t, "the handler has the deadline", got.Sub(want).Abs() < patience, true)
			p.server.Stop()
			_ = receive(t, result)
			cancel()
		}
		s, _, _ := blocker()
		p := start(setup{service: s})
		for _, run := range eachKind {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			wantCode(t, run(ctx, p.conn), codes.DeadlineExceeded)
			cancel()
		}
	})
}

func TestAHandlersContextEndsWithIt(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		kept := make(chan context.Context, 1)
		p := start(setup{service: service{
			unary:  func(ctx context.Context, _ string) (string, error) { kept <- ctx; return "", nil },
			stream: func(stream grpc.ServerStream) error { kept <- stream.Context(); return nil },
		}})
		for _, run := range eachKind {
			check(t, ignoreEOF(run(t.Context(), p.conn)))
			receive(t, receive(t, kept).Done())
		}
	})
}

func TestGracefulStopWaits(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		started, finish := make(chan bool), make(chan bool)
		p := start(setup{service: service{stream: echoStream, unary: func(ctx context.Context, _ string) (string, error) {
			close(started)
			<-finish
			return "", ctx.Err()
		}}})
		stream := open(t.Context(), t, p.conn, bidi)
		roundTrip(t, stream, "before")
		slow := background(func() error { return errOf(call(t.Context(), p.conn, unaryMethod, "")) })
		receive(t, started)
		stopped := background(func() error { p.server.GracefulStop(); return nil })
		eventually(t, "calls are refused", func() bool { return status.Code(errOf(call(t.Context(), p.conn, echoMethod, ""))) == codes.Unavailable })

		close(finish)
		check(t, receive(t, slow))
		roundTrip(t, stream, "after")
		equal(t, "stopped with a stream open", len(stopped), 0)
		check(t, stream.CloseSend())
		equal(t, "the end", isEOF(errOf(recv(stream))), true)
		check(t, receive(t, stopped))
	})
}

// gRPC's clients send only ASCII, but its servers answer with any text.
func TestAHeaderOrTrailerMayHaveAnyText(t *testing.T) {
	md := metadata.Pairs("user", "José\t東京")
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{
			unary: func(ctx context.Context, _ string) (string, error) {
				return "", errors.Join(grpc.SetHeader(ctx, md), grpc.SetTrailer(ctx, md))
			},
			stream: func(stream grpc.ServerStream) error {
				stream.SetTrailer(md)
				return grpc.SetHeader(stream.Context(), md)
			},
		}})
		var header, trailer [2]metadata.MD
		check(t, errOf(call(t.Context(), p.conn, unaryMethod, "", grpc.Header(&header[0]), grpc.Trailer(&trailer[0]))))
		check(t, ignoreEOF(errOf(recv(open(t.Context(), t, p.conn, bidi, grpc.Header(&header[1]), grpc.Trailer(&trailer[1]))))))
		for _, got := range append(header[:], trailer[:]...) {
			equal(t, "value", fmt.Sprint(got["user"]), fmt.Sprint(md["user"]))
		}
		wantCode(t, errOf(call(metadata.NewOutgoingContext(t.Context(), md), p.conn, echoMethod, "")), codes.Internal, "user")
	})
	for _, value := range []string{"new\nline", "\x1b[2J", "\u009b2J", "\x9b2J"} {
		wantCode(t, checkMetadata(metadata.Pairs("k", value), fromServer), codes.Internal, "control")
	}
}
