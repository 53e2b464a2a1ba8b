//go:build linux

package grpcbinder

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/servicemanager"
)

// Each stream sends and receives at once, through several windows, in bursts of mixed sizes.
func TestStreamsKeepTheirOrder(t *testing.T) {
	const count = 1500
	messages := func(seed uint64) func() string {
		random, n := rand.New(rand.NewPCG(seed, 0)), 0
		return func() string {
			size := random.IntN(100)
			if n++; random.IntN(50) == 0 {
				size = random.IntN(3 * maxBatch)
			}
			return strconv.Itoa(n) + strings.Repeat(".", size)
		}
	}
	everyWay(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}})
		var all sync.WaitGroup
		for seed := range uint64(3) {
			stream := open(t.Context(), t, p.conn, bidi)
			all.Go(func() {
				next := messages(seed)
				for range count {
					if err := send(stream, next()); err != nil {
						t.Error(err)
						break
					}
				}
				_ = stream.CloseSend()
			})
			all.Go(func() {
				next := messages(seed)
				for i := range count {
					if got, err := recv(stream); got != next() {
						t.Errorf("message %d is %.20q, with error %v", i+1, got, err)
					}
				}
				if _, err := recv(stream); !isEOF(err) {
					t.Errorf("the stream ends with %v", err)
				}
			})
		}
		all.Wait()
	})
}

// Nothing follows these bursts that could push their last messages out.
func TestABurstArrivesWhole(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: func(stream grpc.ServerStream) error {
			then, _ := recv(stream)
			for i := range 200 {
				if err := send(stream, strconv.Itoa(i)); err != nil {
					return err
				}
			}
			switch then {
			case "wait":
				<-stream.Context().Done()
			case "fail":
				return status.Error(codes.Aborted, "")
			case "bad message":
				_ = send(stream, "\xff")
			}
			return nil
		}}})
		for range 5 {
			for then, want := range map[string]codes.Code{"wait": 0, "return": codes.OK, "fail": codes.Aborted, "bad message": codes.Internal} {
				stream := open(t.Context(), t, p.conn, download)
				check(t, send(stream, then))
				for i := range 200 {
					expect(t, stream, strconv.Itoa(i))
				}
				if then != "wait" {
					wantCode(t, ignoreEOF(errOf(recv(stream))), want)
				}
			}
		}
	})
}

func TestASlowReaderHoldsOneWindowAndDelaysNobody(t *testing.T) {
	const size = 1000
	everyWay(t, func(t *testing.T, start starter) {
		var sent atomic.Int64
		streams := make(chan *serverStream, 1)
		p := start(setup{service: service{stream: func(stream grpc.ServerStream) error {
			if method, _ := grpc.MethodFromServerStream(stream); strings.HasSuffix(method, "Bidi") {
				return echoStream(stream)
			}
			for streams <- stream.(*serverStream); ; sent.Add(1) {
				if err := send(stream, strings.Repeat("x", size)); err != nil {
					return err
				}
			}
		}}})
		slow := open(t.Context(), t, p.conn, download)
		sender := receive(t, streams)
		eventually(t, "the sender has no credit", func() bool { return sender.out.credit.Load() <= 0 })
		other := open(t.Context(), t, p.conn, bidi)
		for range 50 {
			roundTrip(t, other, "quick")
			check(t, errOf(call(t.Context(), p.conn, echoMethod, "quick")))
		}
		if n := sent.Load() * size; n > window+size {
			t.Fatalf("%d bytes were sent to a reader that reads nothing", n)
		}
		for range 3 * window / size {
			check(t, errOf(recv(slow)))
		}
	})
}

func TestCancellingFreesASenderWithNoCredit(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		s, started, ended := blocker()
		ctx, cancel := context.WithCancel(t.Context())
		finished := make(chan error, 2)
		stream := open(ctx, t, start(setup{service: s}).conn, upload, grpc.OnFinish(func(err error) { finished <- err }))
		check(t, send(stream, strings.Repeat("x", window)))
		result := background(func() error { return errors.Join(ignoreEOF(send(stream, "")), ignoreEOF(send(stream, ""))) })
		receive(t, started)
		cancel()
		check(t, receive(t, result))
		wantCode(t, receive(t, finished), codes.Canceled) // with no call of RecvMsg
		equal(t, "the handler's context", receive(t, ended), context.Canceled)
		equal(t, "a later send", isEOF(send(stream, "")), true)
		wantCode(t, errOf(recv(stream)), codes.Canceled)
		equal(t, "finished again", len(finished), 0)
	})
}

func TestAStreamsHeaderAndEnd(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: func(stream grpc.ServerStream) (err error) {
			stream.SetTrailer(metadata.Pairs("t", "1"))
			how, _ := recv(stream)
			if how != "none" {
				err = stream.SetHeader(metadata.Pairs("h", how))
			}
			switch how {
			case "early":
				err = errors.Join(stream.SendHeader(nil), errOf(recv(stream)))
			case "with a message":
				if err = send(stream, "m"); stream.SetHeader(metadata.Pairs("h", "late")) == nil {
					err = errors.New("the header was changed after a message")
				}
			}
			return err
		}}})
		for _, how := range []string{"early", "with a message", "at the end", "none"} {
			var optHeader, optTrailer metadata.MD
			stream := open(t.Context(), t, p.conn, bidi, grpc.Header(&optHeader), grpc.Trailer(&optTrailer))
			check(t, send(stream, how))
			header, err := stream.Header()
			check(t, err)
			if how == "none" {
				equal(t, "no header", header == nil, true)
			} else {
				equal(t, "header", fmt.Sprint(header["h"]), "["+how+"]")
			}
			switch how {
			case "early":
				check(t, send(stream, "go on"))
			case "with a message":
				expect(t, stream, "m")
			}
			for range 2 {
				equal(t, "the end", fmt.Sprint(errOf(recv(stream))), "EOF")
			}
			equal(t, "the rest", fmt.Sprint(stream.Trailer()["t"], optTrailer["t"], optHeader["h"]), fmt.Sprint("[1] [1] ", header["h"]))
			equal(t, "a send after the end", isEOF(send(stream, "")), true)
			receive(t, stream.Context().Done())
		}
	})
}

// An interceptor holds the client's Send back until the server's answer has ended the stream.
func TestAMessageThatEndsItsStreamWasSent(t *testing.T) {
	sys := bindertest.New(t)
	publish(t, sys, service{stream: func(stream grpc.ServerStream) error { return errOf(recv(stream)) }}.server().Object())
	conn := Dial(sys.Connect(binder.WithClientInterceptors(func(ctx context.Context, call *binder.Call, next func(context.Context) error) error {
		err := next(ctx)
		if call.Oneway {
			<-ctx.Done()
			return ctx.Err()
		}
		return err
	})), "test")
	stream := open(t.Context(), t, conn, bidi)
	check(t, send(stream, "the last"))
	equal(t, "the end", isEOF(errOf(recv(stream))), true)
}

func TestCardinality(t *testing.T) {
	likeGRPC(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}})
		for _, method := range []string{"Upload", "Download"} {
			for n, want := range []codes.Code{codes.Internal, codes.OK, codes.Internal} {
				desc := *upload // so that the client may send any number
				desc.StreamName, desc.ServerStreams = method, method == "Download"
				stream := open(t.Context(), t, p.conn, &desc)
				for range n {
					check(t, ignoreEOF(send(stream, "m")))
				}
				check(t, stream.CloseSend())
				wantCode(t, errOf(recv(stream)), want)
			}
		}
		stream := open(t.Context(), t, p.conn, bidi)
		check(t, errors.Join(stream.CloseSend(), stream.CloseSend()))
		wantCode(t, send(stream, ""), codes.Internal, "after CloseSend")
	})
}

func TestOpenStreamsKeepNoWorkerAndHaveALimit(t *testing.T) {
	const limit = 20
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		server := service{stream: echoStream}.server(MaxConcurrentStreams(limit))
		conn := NewClientConn(publish(t, bindertest.New(t, route), server.Object(), binder.WithMaxWorkers(1)))
		defer conn.Close()
		ctx, cancel := context.WithCancel(t.Context())
		for range limit {
			roundTrip(t, open(ctx, t, conn, bidi), "open")
		}
		check(t, errOf(call(t.Context(), conn, echoMethod, "")))
		wantCode(t, eachKind["stream"](t.Context(), conn), codes.ResourceExhausted, "the limit is 20")
		cancel()
		eventually(t, "the streams are gone", func() bool { return server.active.Load() == 0 })
		roundTrip(t, open(t.Context(), t, conn, bidi), "again")
	})
}

// The cancellation comes before, during and after the call that opens the stream.
func TestNoCancelledStreamIsLeftOpen(t *testing.T) {
	everyWay(t, func(t *testing.T, start starter) {
		p := start(setup{service: service{stream: echoStream}})
		for range 200 {
			ctx, cancel := context.WithCancel(t.Context())
			go cancel()
			wantCode(t, eachKind["stream"](ctx, p.conn), codes.Canceled)
		}
		eventually(t, "the streams are gone", func() bool { return p.server.(*Server).active.Load() == 0 })
	})
}

// Binder tells a oneway sender of its own limit, and not of the receiver's.
func TestAParcelLimitFailsOnlyItsCall(t *testing.T) {
	large, limit := strings.Repeat("x", 200_000), binder.WithMaxParcelSize(100_000)
	server := service{
		unary: func(context.Context, string) (string, error) { return large, nil },
		stream: func(stream grpc.ServerStream) error {
			switch req, _ := recv(stream); req {
			case "status":
				return errors.New(large)
			case "message":
				return send(stream, large)
			}
			return nil
		},
	}.server()
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		limitedServer := NewClientConn(publish(t, sys, server.Object(), limit))
		check(t, servicemanager.New(sys.Connect()).Add(t.Context(), "unlimited", server.Object()))
		for _, conn := range []*ClientConn{limitedServer, Dial(sys.Connect(limit), "unlimited")} {
			for _, req := range []string{"message", "status", large} {
				wantCode(t, errOf(call(t.Context(), conn, unaryMethod, req)), codes.ResourceExhausted, "100000")
				stream := open(t.Context(), t, conn, bidi)
				err := ignoreEOF(send(stream, req))
				if err == nil {
					_, err = recv(stream)
				}
				if sendersOwn := (conn == limitedServer) == (req != large); sendersOwn {
					wantCode(t, err, codes.ResourceExhausted, "100000")
				} else if status.Code(err) != codes.ResourceExhausted {
					wantCode(t, err, codes.Internal, "WithMaxParcelSize")
				}
			}
			check(t, errors.Join(errOf(call(t.Context(), conn, echoMethod, "")), conn.Close()))
		}
	})
}
