package grpcbinder

import (
	"context"
	"sync"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/stats"
)

// A reporter tells stats handlers what happens in one call. Without handlers a call has none, and pays
// only for finding it nil.
type reporter struct {
	handlers []stats.Handler
	ctx      context.Context // as they have tagged it
	client   bool
	began    time.Time

	// header returns the server's header, or nil. It is asked before the server's first message, or at the end.
	header     func() metadata.MD
	headerOnce sync.Once
}

func newReporter(ctx context.Context, handlers []stats.Handler, call *stats.RPCTagInfo) *reporter {
	for _, h := range handlers {
		ctx = h.TagRPC(ctx, call)
	}
	return &reporter{handlers: handlers, ctx: ctx, began: time.Now()}
}

// startReport must come before the call's metadata is read, to which the handlers may add.
func (c *clientCall) startReport(handlers []stats.Handler, clientStreams, serverStreams bool) {
	r := newReporter(c.Context, handlers, &stats.RPCTagInfo{FullMethodName: c.method, FailFast: !c.waitForReady})
	r.client, r.header, c.format.stats, c.Context = true, c.receivedHeader, r, r.ctx
	md, _ := metadata.FromOutgoingContext(r.ctx)
	r.emit(&stats.Begin{Client: true, BeginTime: r.began, FailFast: !c.waitForReady, IsClientStream: clientStreams, IsServerStream: serverStreams})
	r.emit(&stats.OutHeader{
		Client: true, FullMethod: c.method, Header: md.Copy(), Compression: c.head.compressor, Authority: c.head.host(),
		RemoteAddr: address(c.server), LocalAddr: unknownAddress,
	})
}

// startReport changes the handler's context, so it must come before the handler.
func (c *serverCall) startReport(handlers []stats.Handler) {
	r, from := newReporter(c, handlers, &stats.RPCTagInfo{FullMethodName: c.method.fullName}), callerPeer(c.Context)
	r.header, c.format.stats = c.sealHeader, r
	r.emit(&stats.InHeader{
		FullMethod: c.method.fullName, Header: c.incoming().Copy(), Compression: c.head.compressor,
		RemoteAddr: from.Addr, LocalAddr: from.LocalAddr,
	})
	r.emit(&stats.Begin{BeginTime: r.began, IsClientStream: c.method.IsClientStream, IsServerStream: c.method.IsServerStream})
}

func (r *reporter) emit(event stats.RPCStats) {
	for _, h := range r.handlers {
		h.HandleRPC(r.ctx, event)
	}
}

// emitHeader says nothing of a call that has ended with neither header nor message, as in gRPC.
func (r *reporter) emitHeader(atEnd bool) {
	r.headerOnce.Do(func() {
		switch md := r.header(); {
		case atEnd && len(md) == 0:
		case r.client:
			r.emit(&stats.InHeader{Client: true, Header: md.Copy()})
		default:
			r.emit(&stats.OutHeader{Header: md.Copy()})
		}
	})
}

func (r *reporter) sent(m any, p *payload) {
	if !r.client {
		r.emitHeader(false)
	}
	r.emit(&stats.OutPayload{Client: r.client, Payload: m, Length: p.plainSize, CompressedLength: p.size, WireLength: p.size, SentTime: time.Now()})
}

func (r *reporter) received(m any, plainSize, size int) {
	if r.client {
		r.emitHeader(false)
	}
	r.emit(&stats.InPayload{Client: r.client, Payload: m, Length: plainSize, CompressedLength: size, WireLength: size, RecvTime: time.Now()})
}

func (r *reporter) end(trailer metadata.MD, err error) {
	r.emitHeader(true)
	end := &stats.End{Client: r.client, BeginTime: r.began, EndTime: time.Now(), Error: err}
	if r.client {
		end.Trailer = trailer.Copy()
		r.emit(&stats.InTrailer{Client: true, Trailer: trailer.Copy()})
	} else {
		if err != nil {
			end.Error = failure(err).Err()
		}
		r.emit(&stats.OutTrailer{Trailer: trailer.Copy()})
	}
	r.emit(end)
}
