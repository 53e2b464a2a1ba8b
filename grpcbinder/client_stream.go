package grpcbinder

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// An opening is a stream on its way to a server. Each attempt gets a new clientStream, so that nothing
// which one server has sent can reach the next one's stream.
type opening struct {
	call   *clientCall
	desc   *grpc.StreamDesc
	stream *clientStream // of the latest attempt
}

// attach makes a stream that can take frames, since they may overtake the reply.
func (o *opening) attach(l *link, req *parcel.Parcel) error {
	if o.stream != nil {
		o.stream.leave(noRecord)
		o.call.header, o.call.trailer, o.call.hasHeader = nil, nil, false
	}
	s := &clientStream{call: o.call, desc: o.desc, link: l, headerKnown: make(chan struct{})}
	s.in.init(o.call.format.maxRecv)
	s.out.init(l.remote, l.lastID.Add(1), s.abort)
	binder.WriteObject(req, l.remote)
	req.WriteUint64(s.out.id)
	o.stream = s
	if l.add(s.out.id, s) != nil {
		return fromBinder(binder.ErrDeadObject)
	}
	return nil
}

// open ends the call if it fails.
func (c *clientCall) open(desc *grpc.StreamDesc) (grpc.ClientStream, error) {
	o := &opening{call: c, desc: desc}
	reply, err := c.start(nil, o)
	reply.Release()
	if r, ok := errors.AsType[refusal](err); ok && o.stream != nil {
		o.stream.hangUp(r.error) // gRPC's users expect a server's status from RecvMsg
	} else if err != nil {
		if o.stream != nil {
			o.stream.leave(abandonRecord)
		}
		err = c.explain(err)
		c.notify(err)
		c.release()
		return nil, err
	}
	s := o.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unwatch = context.AfterFunc(c, func() { _ = s.interrupted() })
	return s, nil
}

// A clientStream is the client's end of a stream. It has no goroutine.
type clientStream struct {
	call *clientCall
	desc *grpc.StreamDesc
	link *link
	in   inbox
	out  outbox

	sentLast bool // the writer's own
	received bool // the reader's own

	mu          sync.Mutex // also guards the call's header and trailer
	headerKnown chan struct{}
	headerOver  bool
	left        bool  // the session has forgotten it
	result      error // io.EOF or a status, once the user's part is over
	unwatch     func() bool
}

func (s *clientStream) pipes() (*inbox, *outbox) { return &s.in, &s.out }
func (s *clientStream) peerGone()                { s.hangUp(errPeerGone) }

func (s *clientStream) abort(err error) {
	s.in.close(err)
	s.leave(cancelRecord)
}

// hangUp ends a stream that the server has left. The messages that it had sent can still be read.
func (s *clientStream) hangUp(err error) {
	s.leave(noRecord)
	s.in.close(err)
}

func (s *clientStream) control(kind record, frame *parcel.Parcel) {
	switch kind {
	case headerRecord:
		header := readMetadata(frame, fromServer)
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.headerOver && frame.Err() == nil {
			s.call.header, s.call.hasHeader = header, true
			s.endHeader()
		}
	case endRecord:
		if end := readEnding(frame); frame.Err() == nil {
			s.mu.Lock()
			if !s.left {
				s.call.trailer = end.trailer
			}
			s.mu.Unlock()
			s.hangUp(cmp.Or(end.status.Err(), io.EOF))
		}
	default:
		frame.Malformed("a server's frame has a record of kind %d", kind)
	}
}

func (s *clientStream) endHeader() {
	if !s.headerOver {
		s.headerOver = true
		close(s.headerKnown)
	}
}

// leave takes the stream out of its session, and sends the server a farewell if there is one.
func (s *clientStream) leave(farewell record) {
	s.mu.Lock()
	left := s.left
	s.left = true
	s.endHeader()
	s.mu.Unlock()
	if left {
		return
	}
	s.link.remove(s.out.id)
	s.out.cancel() // a batch has a flusher on its way, which now frees it
	if farewell != noRecord {
		go func() { // the server may be stopped
			frame := newFrame(s.out.to, s.out.id, 0)
			frame.WriteInt32(int32(farewell))
			_ = s.out.post(s.link.ctx, frame) // nobody is left to tell
		}()
	}
}

// finish ends the call with result, unless it has ended, and returns what it has ended with.
func (s *clientStream) finish(result error) error {
	s.leave(cancelRecord)
	s.mu.Lock()
	if s.result != nil {
		defer s.mu.Unlock()
		return s.result
	}
	s.result = result
	s.call.deliver()
	s.unwatch()
	s.mu.Unlock()
	s.in.discard(result)
	s.call.release()
	if errors.Is(result, io.EOF) {
		s.call.notify(nil)
	} else {
		s.call.notify(result)
	}
	return result
}

func (s *clientStream) interrupted() error {
	return s.finish(s.call.explain(fromBinder(s.call.Err())))
}

func (s *clientStream) Context() context.Context { return peer.NewContext(s.call, s.call.peer()) }

// Header returns nil, and leaves the error to RecvMsg, if the stream has ended without one.
func (s *clientStream) Header() (metadata.MD, error) {
	<-s.headerKnown
	return s.call.receivedHeader(), nil
}

func (s *clientStream) Trailer() metadata.MD {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.call.trailer.Copy()
}

func (s *clientStream) CloseSend() error {
	if !s.sentLast && s.call.Err() == nil {
		s.out.report(s.out.write(func(frame *parcel.Parcel) { frame.WriteInt32(int32(closeRecord)) }))
	}
	s.sentLast = true
	return nil
}

func (s *clientStream) SendMsg(m any) error {
	err := s.send(m)
	switch {
	case err != nil && !errors.Is(err, errOver):
		_ = s.finish(err)
		return err
	case !s.desc.ClientStreams:
		return s.CloseSend() // generated code takes any error for the call's, so RecvMsg must report it
	case err != nil:
		return io.EOF
	}
	return nil
}

func (s *clientStream) send(m any) error {
	if s.sentLast {
		return status.Error(codes.Internal, "SendMsg called after CloseSend")
	}
	if s.call.Err() != nil {
		return errOver
	}
	var message payload
	err := s.call.format.prepare(&message, m)
	if err != nil {
		return err
	}
	defer message.free()
	if err = s.out.send(&message); err == nil {
		s.call.format.sent(m, &message)
	}
	return err
}

func (s *clientStream) RecvMsg(m any) error {
	if s.call.Err() != nil {
		return s.interrupted()
	}
	one := !s.desc.ServerStreams
	data, err := s.in.next(&s.out)
	if errors.Is(err, io.EOF) && one && !s.received {
		err = status.Error(codes.Internal, "cardinality violation: received no response message from non-server-streaming RPC")
	}
	if err == nil {
		if !s.received { // a header that a faulty server sends later would change under its readers
			s.mu.Lock()
			s.endHeader()
			s.mu.Unlock()
		}
		s.received = true
		if err = s.call.format.decode(data, m); err == nil && !one {
			return nil
		}
	}
	if err == nil {
		err = expectEnd(&s.in, &s.out, "cardinality violation: expected <EOF> for non server-streaming RPCs, but received another message")
	}
	if err != nil {
		return s.finish(err)
	}
	if err = s.finish(io.EOF); errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
