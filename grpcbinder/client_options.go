package grpcbinder

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/stats"
)

// A DialOption configures [NewClientConn] and [Dial]. Each does what gRPC's of the same name does.
type DialOption func(*clientOptions)

type clientOptions struct {
	defaults []grpc.CallOption
	stats    []stats.Handler
	unary    grpc.UnaryClientInterceptor
	stream   grpc.StreamClientInterceptor
}

// WithDefaultCallOptions adds options to every call, before the call's own.
func WithDefaultCallOptions(opts ...grpc.CallOption) DialOption {
	return func(o *clientOptions) { o.defaults = append(o.defaults, opts...) }
}

// WithStatsHandler is [StatsHandler] for a client.
func WithStatsHandler(handler stats.Handler) DialOption {
	return func(o *clientOptions) { o.stats = appendHandler(o.stats, handler) }
}

// WithChainUnaryInterceptor adds interceptors for unary calls. The first is the outermost. The
// grpc.ClientConn that they are given passes its calls to this connection, and is always idle.
func WithChainUnaryInterceptor(interceptors ...grpc.UnaryClientInterceptor) DialOption {
	return func(o *clientOptions) {
		o.unary = chain(o.unary, interceptors, func(outer, inner grpc.UnaryClientInterceptor) grpc.UnaryClientInterceptor {
			return func(ctx context.Context, method string, req, reply any, cc *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
				return outer(ctx, method, req, reply, cc, func(ctx context.Context, method string, req, reply any, cc *grpc.ClientConn, opts ...grpc.CallOption) error {
					return inner(ctx, method, req, reply, cc, invoke, opts...)
				}, opts...)
			}
		})
	}
}

// WithChainStreamInterceptor is [WithChainUnaryInterceptor] for streams.
func WithChainStreamInterceptor(interceptors ...grpc.StreamClientInterceptor) DialOption {
	return func(o *clientOptions) {
		o.stream = chain(o.stream, interceptors, func(outer, inner grpc.StreamClientInterceptor) grpc.StreamClientInterceptor {
			return func(ctx context.Context, desc *grpc.StreamDesc, cc *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
				return outer(ctx, desc, cc, method, func(ctx context.Context, desc *grpc.StreamDesc, cc *grpc.ClientConn, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
					return inner(ctx, desc, cc, method, open, opts...)
				}, opts...)
			}
		})
	}
}
