package grpcbinder

import (
	"context"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

var (
	incomingKey  = keyOf(func(ctx context.Context) { metadata.FromIncomingContext(ctx) })
	outgoingKey  = keyOf(func(ctx context.Context) { metadata.FromOutgoingContext(ctx) })
	peerKey      = keyOf(func(ctx context.Context) { peer.FromContext(ctx) })
	transportKey = keyOf(func(ctx context.Context) { grpc.ServerTransportStreamFromContext(ctx) })

	errHeaderSent = status.Error(codes.Internal, "grpcbinder: the header has been sent")
	errCallOver   = status.Error(codes.Internal, "grpcbinder: the call is over")
)

// A serverCall is a handler's context, and what grpc.SetHeader and its kin find there.
type serverCall struct {
	callContext
	method *method
	head   head
	format format
	stream *serverStream // nil in a unary call

	mu               sync.Mutex
	header, trailer  metadata.MD
	headerSent, over bool
	metadataComplete bool
}

func (c *serverCall) Value(key any) any {
	var holder context.Context
	switch key {
	case incomingKey:
		holder = metadata.NewIncomingContext(context.Background(), c.incoming())
	case peerKey:
		holder = peer.NewContext(context.Background(), callerPeer(c.Context))
	case transportKey:
		holder = grpc.NewContextWithServerTransportStream(context.Background(), c)
	case outgoingKey:
		return nil // a local client's metadata must not travel on by itself
	default:
		holder = &c.callContext
	}
	return holder.Value(key)
}

// handlerContext is c, with what stats handlers have added.
func (c *serverCall) handlerContext() context.Context {
	if c.format.stats != nil {
		return c.format.stats.ctx
	}
	return c
}

// incoming adds the entries that a handler finds in every gRPC call.
func (c *serverCall) incoming() metadata.MD {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.metadataComplete {
		md := withContentType(c.head.metadata, c.head.subtype)
		md[":authority"], md["user-agent"] = []string{c.head.host()}, []string{"grpcbinder"}
		c.head.metadata, c.metadataComplete = md, true
	}
	return c.head.metadata
}

func (c *serverCall) Method() string { return c.method.fullName }

func (c *serverCall) SetHeader(md metadata.MD) error {
	if len(md) == 0 {
		return nil
	}
	return c.addHeader(md, false)
}

func (c *serverCall) SendHeader(md metadata.MD) error {
	err := c.addHeader(md, true)
	if err == nil && c.stream != nil {
		err = c.stream.flushHeader()
	}
	return err
}

func (c *serverCall) addHeader(md metadata.MD, last bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.headerSent {
		return errHeaderSent
	}
	err := extend(&c.header, md)
	c.headerSent = last && err == nil
	return err
}

func (c *serverCall) SetTrailer(md metadata.MD) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.over {
		return errCallOver
	}
	return extend(&c.trailer, md)
}

func extend(md *metadata.MD, more metadata.MD) error {
	joined := metadata.Join(*md, more)
	err := checkMetadata(joined, fromServer)
	if err == nil {
		*md = joined
	}
	return err
}

// sealHeader returns the header, which can no longer change.
func (c *serverCall) sealHeader() metadata.MD {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.headerSent = true
	return c.header
}

// seal does that for the trailer too.
func (c *serverCall) seal() (header, trailer metadata.MD) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.headerSent, c.over = true, true
	return c.header, c.trailer
}
