package grpcbinder

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

var errCanceled = status.Error(codes.Canceled, context.Canceled.Error())

// A serverStream is what a streaming handler is given. The handler has a goroutine of its own.
type serverStream struct {
	call    *serverCall
	session *session
	in      inbox
	out     outbox
	cancel  context.CancelFunc

	received bool // the reader's own

	ended      sync.Once
	result     error // why it ended, or nil if the handler succeeded
	clientLeft bool  // and so wants no ending
}

// openStream starts the handler, unless it returns a status.
func (s *Server) openStream(c *serverCall, req, reply *parcel.Parcel) error {
	object, id := binder.ReadObject(req), req.ReadUint64()
	var in *session
	if object != nil {
		in, _ = object.Handler().(*session)
	}
	if req.Err() != nil || in == nil || in.server != s {
		writeOutcome(reply, unknownSession, nil)
		return nil
	}
	who := binder.Caller(c.Context)
	if err := s.admitStream(who); err != nil {
		return err
	}
	// The stream outlives the call that opens it, and keeps its caller and its deadline.
	stream := &serverStream{call: c, session: in}
	deadline, limited := c.Deadline()
	if !limited && c.head.timeout != 0 {
		deadline, limited = time.Now().Add(c.head.timeout), true
	}
	if c.stream = stream; limited {
		c.Context, stream.cancel = context.WithDeadline(context.WithoutCancel(c.Context), deadline)
	} else {
		c.Context, stream.cancel = context.WithCancel(context.WithoutCancel(c.Context))
	}
	stream.in.init(c.format.maxRecv)
	stream.out.init(in.client, id, stream.abort)
	stream.out.prelude = func(frame *parcel.Parcel) { writeHeader(frame, c.sealHeader()) }
	if err := in.add(id, stream); err != nil {
		stream.cancel()
		s.dismissStream(who)
		return err
	}
	writeOutcome(reply, served, nil)
	go func() {
		defer s.dismissStream(who)
		stream.run(&s.options)
	}()
	return nil
}

func writeHeader(frame *parcel.Parcel, header metadata.MD) {
	frame.WriteInt32(int32(headerRecord))
	writeMetadata(frame, header)
}

// run returns when the handler has, and the client has been told.
func (s *serverStream) run(options *serverOptions) {
	told := make(chan struct{})
	tell := func() {
		defer close(told)
		s.tell()
	}
	// A stream can end long before its handler notices.
	stop := context.AfterFunc(s.call, tell)
	err := status.Error(codes.Internal, "grpcbinder: the handler called runtime.Goexit")
	defer func() {
		if lost := s.out.drain(); s.call.Err() == nil && !errors.Is(lost, errOver) {
			_ = s.end(cmp.Or(lost, err), false)
		}
		if stop() {
			tell()
		}
		<-told
		if report := s.call.format.stats; report != nil {
			_, trailer := s.call.seal()
			report.end(trailer, s.result)
		}
		s.call.release()
	}()
	defer s.call.recover(&err)
	err = s.handle(options)
}

func (s *serverStream) handle(options *serverOptions) error {
	if options.stats != nil {
		s.call.startReport(options.stats)
	}
	m := s.call.method
	switch {
	case m.unary != nil: // for a client that knows only streams, such as a proxy
		response, err := m.unary(m.impl, s.Context(), s.RecvMsg, options.unary)
		if err != nil {
			return err
		}
		return s.SendMsg(response)
	case options.stream != nil:
		info := &grpc.StreamServerInfo{FullMethod: m.fullName, IsClientStream: m.IsClientStream, IsServerStream: m.IsServerStream}
		return options.stream(m.impl, s, info, m.stream)
	}
	return m.stream(m.impl, s)
}

// end settles the result, if that is still open, and ends the context. It returns the result.
func (s *serverStream) end(result error, clientLeft bool) error {
	s.ended.Do(func() {
		s.result, s.clientLeft = result, clientLeft
		s.session.remove(s.out.id)
		s.cancel()
		s.in.discard(cmp.Or(result, errCallOver))
		s.out.cancel()
	})
	return s.result
}

// interrupted returns why the stream has ended, or its context has.
func (s *serverStream) interrupted() error {
	reason := errPeerGone
	if s.call.owner.Err() != nil {
		reason = errStopped
	} else if err := s.call.Err(); err != nil {
		reason = status.FromContextError(err).Err()
	}
	return cmp.Or(s.end(reason, false), errCallOver)
}

// tell sends the ending. It waits for a client that has stopped, and the stream counts against that
// client's limit meanwhile.
func (s *serverStream) tell() {
	_ = s.interrupted()
	headerUnsent := s.out.shut()
	if s.clientLeft {
		return
	}
	header, trailer := s.call.seal()
	send := func(result error) error {
		var frame *parcel.Parcel
		e := ending{trailer: trailer}
		if result == nil {
			frame = s.out.nextFrame()
		} else { // a failure holds even if it has cut a frame off
			frame, e.status = newFrame(s.out.to, s.out.id, 0), failure(result)
			s.out.frames++ // so that its own loss shows
		}
		if headerUnsent && len(header) > 0 {
			writeHeader(frame, header)
		}
		frame.WriteInt32(int32(endRecord))
		e.write(frame)
		return s.out.postNumbered(s.session.ctx, frame)
	}
	if err := send(s.result); err != nil && !errors.Is(err, errOver) {
		header, trailer = nil, nil // they may be too large for the transport
		_ = send(err)
	}
}

func (s *serverStream) pipes() (*inbox, *outbox) { return &s.in, &s.out }
func (s *serverStream) abort(err error)          { _ = s.end(err, false) }
func (s *serverStream) peerGone()                { _ = s.end(errCanceled, true) }

func (s *serverStream) control(kind record, frame *parcel.Parcel) {
	switch kind {
	case closeRecord:
		s.in.close(io.EOF)
	case cancelRecord, abandonRecord:
		s.peerGone()
	default:
		frame.Malformed("a client's frame has a record of kind %d", kind)
	}
}

func (s *serverStream) Context() context.Context        { return s.call.handlerContext() }
func (s *serverStream) SetHeader(md metadata.MD) error  { return s.call.SetHeader(md) }
func (s *serverStream) SendHeader(md metadata.MD) error { return s.call.SendHeader(md) }

// SetTrailer has no result, so a trailer that cannot be sent fails the stream.
func (s *serverStream) SetTrailer(md metadata.MD) {
	if err := s.call.SetTrailer(md); err != nil {
		_ = s.failed(err)
	}
}

func (s *serverStream) flushHeader() error {
	return s.failed(s.out.write(func(*parcel.Parcel) {})) // the prelude is the header
}

// failed ends the stream with err, if there is one, as gRPC does whatever the handler goes on to return.
func (s *serverStream) failed(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, errOver) {
		return s.interrupted()
	}
	_ = s.out.drain() // what was sent comes before the status
	s.abort(err)
	return err
}

func (s *serverStream) SendMsg(m any) error {
	var message payload
	err := s.call.format.prepare(&message, m)
	if err == nil {
		if err = s.out.send(&message); err == nil {
			s.call.format.sent(m, &message)
		}
		message.free()
	}
	return s.failed(err)
}

func (s *serverStream) RecvMsg(m any) error {
	if s.call.Err() != nil {
		return s.interrupted()
	}
	one := !s.call.method.IsClientStream
	data, err := s.in.next(&s.out)
	switch {
	case errors.Is(err, io.EOF) && one && !s.received:
		err = status.Error(codes.Internal, "cardinality violation: received no request message from non-client-streaming RPC")
	case errors.Is(err, io.EOF):
		return err
	case err == nil:
		s.received = true
		if err = s.call.format.decode(data, m); err == nil && one {
			err = expectEnd(&s.in, &s.out, "cardinality violation: received multiple request messages for non-client-streaming RPC")
		}
	}
	return s.failed(err)
}

// expectEnd waits for what follows a stream's only message.
func expectEnd(in *inbox, out *outbox, violation string) error {
	switch _, err := in.next(out); {
	case err == nil:
		return status.Error(codes.Internal, violation)
	case errors.Is(err, io.EOF):
		return nil
	default:
		return err
	}
}
