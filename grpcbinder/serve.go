package grpcbinder

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// serve is the handler of the server's object.
func (s *Server) serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	if !s.enter() {
		writeOutcome(reply, stopped, status.Convert(errStopped))
		return nil
	}
	defer s.leave()
	if code == connectCode {
		return s.connect(req, reply)
	}
	c := &serverCall{format: s.options.format}
	c.Context, c.owner = ctx, s.ctx
	name := c.head.read(req)
	if err := req.Err(); err != nil {
		return err
	}
	var err error
	if c.method = s.methods[string(name)]; c.method == nil {
		c.method, err = s.unknownMethod(string(name), code)
	}
	if err == nil {
		err = s.chooseFormat(c)
	}
	switch {
	case err != nil:
	case code != c.method.code: // or a caller could pass Binder's interceptors under another name
		writeOutcome(reply, moved, nil)
		reply.WriteUint32(c.method.code)
	case c.head.stream:
		err = s.openStream(c, req, reply)
	case c.method.unary == nil:
		writeOutcome(reply, needsStream, nil)
	default:
		s.serveUnary(c, req, reply)
	}
	if err != nil {
		st := status.Convert(err)
		writeOutcome(reply, refused, st)
		ending{status: st}.write(reply)
	}
	return nil
}

func (s *Server) connect(req, reply *parcel.Parcel) error {
	client := parcel.Require(req, binder.ReadObject(req))
	if err := req.Err(); err != nil {
		return err
	}
	// An empty frame finds out now if the transport cannot call the client, which no frame could tell it later.
	if err := client.TrySend(s.ctx, frameCode, newFrame(client, 0, 0)); err != nil && !errors.Is(err, binder.ErrBufferFull) {
		st := status.Newf(codes.Unavailable, "grpcbinder: streams need calls from the server to the client: %v", err)
		writeOutcome(reply, refused, st)
		ending{status: st}.write(reply)
		return nil
	}
	writeOutcome(reply, served, nil)
	binder.WriteObject(reply, newSession(s, client).object)
	return nil
}

func (s *Server) unknownMethod(name string, code uint32) (*method, error) {
	slash := strings.LastIndexByte(name, '/')
	if slash < 1 || name[0] != '/' || !printable(name) {
		return nil, status.Errorf(codes.Unimplemented, "malformed method name: %q", name)
	}
	service := name[1:slash]
	if s.options.unknown != nil {
		if s.codes[code] != nil {
			code = unlistedCode
		}
		info := grpc.MethodInfo{Name: name[slash+1:], IsClientStream: true, IsServerStream: true}
		return &method{MethodInfo: info, fullName: name, code: code, stream: s.options.unknown}, nil
	}
	if _, ok := s.services[service]; ok {
		return nil, status.Errorf(codes.Unimplemented, "unknown method %s for service %s", name[slash+1:], service)
	}
	return nil, status.Errorf(codes.Unimplemented, "unknown service %s", service)
}

func (s *Server) chooseFormat(c *serverCall) error {
	if c.head.subtype != "" && !s.options.forcedCodec {
		// As in gRPC, an unknown name is taken for a client's own codec for protobuf.
		if codec := registeredCodec(c.head.subtype); codec != nil {
			c.format.use(codec)
		}
	}
	if !c.format.compressWith(c.head.compressor) {
		return status.Errorf(codes.Unimplemented, "grpcbinder: the server has no compressor %q", c.head.compressor)
	}
	return nil
}

// serveUnary runs the handler on Binder's worker, with the request still in the parcel.
func (s *Server) serveUnary(c *serverCall, req, reply *parcel.Parcel) {
	if c.head.timeout != 0 {
		if _, ok := c.Deadline(); !ok {
			var cancel context.CancelFunc
			c.Context, cancel = context.WithTimeout(c.Context, c.head.timeout)
			defer cancel()
		}
	}
	defer c.release()
	response, err := c.runUnary(req, &s.options)
	if s.ctx.Err() != nil {
		err = errStopped
	}
	header, trailer := c.seal()
	answer := func(st *status.Status) {
		writeOutcome(reply, served, st)
		writeMetadata(reply, header)
		ending{st, trailer}.write(reply)
	}
	if err == nil {
		var message payload
		if err = c.format.prepare(&message, response); err == nil {
			answer(nil)
			if err = message.writeTo(reply); err == nil {
				c.format.sent(response, &message)
			}
			message.free()
		}
	}
	if err != nil {
		reply.Reset()
		answer(failure(err))
	}
	if c.format.stats != nil {
		c.format.stats.end(trailer, err)
	}
}

// failure is never OK, whatever err says of itself.
func failure(err error) *status.Status {
	if st := statusOf(err); st.Code() != codes.OK {
		return st
	}
	return status.New(codes.Unknown, err.Error())
}

func (c *serverCall) runUnary(req *parcel.Parcel, options *serverOptions) (response any, err error) {
	defer c.recover(&err)
	if options.stats != nil {
		c.startReport(options.stats)
	}
	return c.method.unary(c.method.impl, c.handlerContext(), func(m any) error { return c.format.read(req, m) }, options.unary)
}

// recover keeps a panic to its call, as Binder does. Only the server's log gets the value.
func (c *serverCall) recover(err *error) {
	if value := recover(); value != nil {
		slog.Error("grpcbinder: handler panicked", "method", c.method.fullName, "panic", value, "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "grpcbinder: the handler panicked")
	}
}
