package grpcbinder

import (
	"context"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// A frame is a oneway call to a session object: the interface token, a stream's id, the frame's number and
// records. Binder drops a oneway call that its receiver refuses, and tells the sender nothing. So the frames
// that carry a stream's data count from 1, and a gap fails the stream. The others have the number 0.
const (
	sessionDescriptor = "gobinder.grpc.Streams"
	frameCode         = binder.FirstCall
)

var sessionDescription = describe(sessionDescriptor, []schema.Method{{Name: "frames", Code: frameCode, Oneway: true}})

var errFrameLost = status.Error(codes.Internal, "grpcbinder: part of the stream was refused by the process that it was sent to, "+
	"whose log says why; it may be over binder.WithMaxParcelSize")

// A record starts with its kind.
type record int32

const (
	noRecord      record = iota
	messageRecord        // a message
	voidRecord           // takes back the message before it, which could not be marshalled
	creditRecord         // how many more bytes the receiver of the frame may send
	headerRecord         // from the server: metadata
	endRecord            // from the server: an ending
	closeRecord          // from the client: it sends no more messages
	cancelRecord         // from the client: it has left the stream
	abandonRecord        // the same, before it heard whether the stream had opened
)

// maxAbandoned is how many streams a session remembers whose abandonRecord overtook their opening.
const maxAbandoned = 1024

// A session is one end of the streams between a client and a server. Each end has an object that only
// the other holds, and ids mean nothing outside their session, so no third party can touch a stream.
//
// An end is over when its object is unreferenced. Unlike a death notice, that comes after the frames
// that the peer had sent, and it keeps no proxy from the collector. The server's end holds the client's
// object, but the client's holds the server's only through open streams, so a client that is dropped
// frees both.
type session struct {
	object *binder.Object
	ctx    context.Context // ends with the session
	cancel context.CancelFunc

	// Only at the server's end.
	server *Server
	client *binder.Object

	mu        sync.Mutex
	streams   map[uint64]endpoint
	abandoned []uint64
}

// An endpoint is one end of a stream, as its session sees it. No method waits for the peer or the user.
type endpoint interface {
	pipes() (*inbox, *outbox)
	// control reads a record that only one of the two kinds of end knows, or fails p.
	control(kind record, p *parcel.Parcel)
	// abort ends the stream, and tells the peer.
	abort(err error)
	peerGone()
}

func newSession(server *Server, client *binder.Object) *session {
	s := &session{server: server, client: client, streams: map[uint64]endpoint{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.object = binder.NewObject(sessionDescriptor, s,
		binder.WithDescription(sessionDescription), binder.RefuseFiles(), binder.OnUnreferenced(s.end))
	return s
}

func (s *session) end() {
	s.mu.Lock()
	streams := s.streams
	s.streams = nil
	s.mu.Unlock()
	s.cancel()
	for _, stream := range streams {
		stream.peerGone()
	}
}

func (s *session) add(id uint64, stream endpoint) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.streams == nil:
		return errPeerGone
	case s.streams[id] != nil:
		return status.Errorf(codes.Internal, "grpcbinder: stream %d is open already", id)
	case slices.Contains(s.abandoned, id):
		return status.Error(codes.Canceled, context.Canceled.Error())
	}
	s.streams[id] = stream
	return nil
}

func (s *session) remove(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.streams, id)
}

// find returns nil for a stream that has ended, whose frames may still be on their way.
func (s *session) find(id uint64, first record) endpoint {
	s.mu.Lock()
	defer s.mu.Unlock()
	stream := s.streams[id]
	if stream == nil && first == abandonRecord && s.server != nil {
		s.abandoned = append(s.abandoned[max(len(s.abandoned)+1-maxAbandoned, 0):], id)
	}
	return stream
}

// ServeBinder takes a frame. It never waits, so a stream whose reader is slow delays no other.
func (s *session) ServeBinder(_ context.Context, code uint32, frame, _ *parcel.Parcel) error {
	if code != frameCode {
		return binder.ErrUnknownTransaction
	}
	if err := frame.EnforceInterface(sessionDescriptor); err != nil {
		return err
	}
	id, number, kind := frame.ReadUint64(), frame.ReadUint64(), nextRecord(frame)
	stream := s.find(id, kind)
	if stream == nil {
		return nil
	}
	in, out := stream.pipes()
	if number != 0 && in.frames.Add(1) != number {
		stream.abort(errFrameLost)
		return nil
	}
	for kind != noRecord {
		switch kind {
		case messageRecord:
			kind = in.fill(frame)
			continue
		case creditRecord:
			out.grant(frame.ReadUint32())
		default:
			stream.control(kind, frame)
		}
		kind = nextRecord(frame)
	}
	if err := frame.EnforceConsumed(); err != nil {
		stream.abort(fromBinder(err))
	}
	return nil
}

func nextRecord(frame *parcel.Parcel) record {
	if frame.Remaining() == 0 {
		return noRecord
	}
	return record(frame.ReadInt32())
}

func newFrame(to *binder.Object, id, number uint64) *parcel.Parcel {
	frame := to.NewRequest()
	frame.WriteInterfaceToken(sessionDescriptor)
	frame.WriteUint64(id)
	frame.WriteUint64(number)
	return frame
}
