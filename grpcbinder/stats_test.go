//go:build linux

package grpcbinder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
)

// A diary is a stats handler that hands over each call's events at its end.
type diary chan []string

type page struct {
	sync.Mutex
	events []string
}

func (diary) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }
func (diary) HandleConn(context.Context, stats.ConnStats)                       {}

func (d diary) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context {
	return context.WithValue(metadata.AppendToOutgoingContext(ctx, "trace", "7"), d, new(page))
}

func (d diary) HandleRPC(ctx context.Context, event stats.RPCStats) {
	var line string
	switch e := event.(type) {
	case *stats.Begin:
		line = fmt.Sprint("begin ", e.IsClientStream)
	case *stats.OutHeader:
		line = fmt.Sprint("header>", e.FullMethod, e.Header["trace"], e.Header["h"])
	case *stats.InHeader:
		line = fmt.Sprint("header<", e.FullMethod, e.Header["trace"], e.Header["h"])
	case *stats.OutPayload:
		line = fmt.Sprint("message>", e.Payload.(*text).Value[:1], e.Length, e.CompressedLength < e.Length)
	case *stats.InPayload:
		line = fmt.Sprint("message<", e.Payload.(*text).Value[:1], e.Length, e.CompressedLength < e.Length)
	case *stats.OutTrailer:
		line = fmt.Sprint("trailer>", e.Trailer["t"])
	case *stats.InTrailer:
		line = fmt.Sprint("trailer<", e.Trailer["t"])
	case *stats.End:
		line = fmt.Sprint("end ", status.Code(e.Error))
	default:
		return
	}
	p := ctx.Value(d).(*page)
	p.Lock()
	defer p.Unlock()
	if p.events = append(p.events, line); strings.HasPrefix(line, "end") {
		d <- slices.Clone(p.events)
	}
}

func TestStatsHandlers(t *testing.T) {
	const failed, large = "fail", 1000
	likeGRPC(t, func(t *testing.T, start starter) {
		atClient, atServer := make(diary, 1), make(diary, 1)
		handle := func(ctx context.Context, req string) (string, error) {
			err := grpc.SetTrailer(ctx, metadata.Pairs("t", "2"))
			if ctx.Value(atServer) == nil || req == failed {
				return "", status.Error(codes.Aborted, "")
			}
			return req, errors.Join(err, grpc.SetHeader(ctx, metadata.Pairs("h", "1")))
		}
		p := start(setup{serverStats: atServer, clientStats: atClient, service: service{unary: handle, stream: func(stream grpc.ServerStream) error {
			req, err := recv(stream)
			if err == nil {
				req, err = handle(stream.Context(), req)
			}
			if err != nil {
				return err
			}
			return send(stream, req)
		}}})
		// gRPC reports a client's header and trailer from another goroutine, in no fixed order.
		heard := func(d diary, want ...string) {
			t.Helper()
			got := receive(t, d)
			if _, ours := p.conn.(*ClientConn); !ours && d == atClient {
				mayRace := func(line string) bool { return strings.Contains(line, "er<") }
				got, want = slices.DeleteFunc(got, mayRace), slices.DeleteFunc(want, mayRace)
			}
			equal(t, "events", strings.Join(got, ", "), strings.Join(want, ", "))
		}
		for _, streams := range []bool{false, true} {
			begin, method := fmt.Sprint("begin ", streams), unaryMethod
			run := func(req string) error {
				return errOf(call(t.Context(), p.conn, method, req, grpc.UseCompressor(gzip.Name)))
			}
			if streams {
				method, run = "/test.Service/Upload", func(req string) error {
					stream := open(t.Context(), t, p.conn, upload, grpc.UseCompressor(gzip.Name))
					check(t, errors.Join(send(stream, req), stream.CloseSend()))
					return errOf(recv(stream))
				}
			}
			head := method + "[7] []"
			check(t, run(strings.Repeat("x", large)))
			heard(atClient, begin, "header>"+head, "message>x1003 true", "header<[] [1]", "message<x1003 true", "trailer<[2]", "end OK")
			heard(atServer, "header<"+head, begin, "message<x1003 true", "header>[] [1]", "message>x1003 true", "trailer>[2]", "end OK")
			wantCode(t, run(failed), codes.Aborted)
			heard(atClient, begin, "header>"+head, "message>f6 false", "trailer<[2]", "end Aborted")
			heard(atServer, "header<"+head, begin, "message<f6 false", "trailer>[2]", "end Aborted")
		}

		ctx, cancel := context.WithCancel(t.Context())
		open(ctx, t, p.conn, bidi)
		cancel()
		equal(t, "a stream that nobody reads has ended", slices.Contains(receive(t, atClient), "end Canceled"), true)
		if _, ours := p.conn.(*ClientConn); ours { // gRPC may cancel it before the server hears of it
			equal(t, "at the server too", slices.Contains(receive(t, atServer), "end Canceled"), true)
		}
	})
}
