package grpcbinder

import (
	"context"
	"errors"
	"fmt"
	"io"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// maxStatus bounds a status's message, and its details.
const maxStatus = 256 << 10

var (
	errStopped  = status.Error(codes.Unavailable, "grpcbinder: the server has stopped")
	errPeerGone = status.Error(codes.Unavailable, "grpcbinder: the other process or the broker has gone, or this process has closed")
	errClosing  = status.Error(codes.Canceled, "grpcbinder: the client connection is closing")
)

// An ending is how a call ended. A nil status is OK.
type ending struct {
	status  *status.Status
	trailer metadata.MD
}

func (e ending) write(p *parcel.Parcel) {
	writeMetadata(p, e.trailer)
	p.WriteUint32(uint32(e.status.Code()))
	if e.status.Code() == codes.OK {
		return
	}
	st, size := e.status.Proto(), 0
	for _, detail := range st.Details {
		size += detailSize(detail)
	}
	if size > maxStatus {
		st.Details = nil
		st.Message = fmt.Sprintf("(grpcbinder left out details of %d bytes, over the limit of %d) %s", size, maxStatus, st.Message)
	}
	writeText(p, shorten(st.Message, maxStatus))
	p.WriteInt32(int32(len(st.Details)))
	for _, detail := range st.Details {
		writeText(p, detail.GetTypeUrl())
		p.WriteBytes(detail.GetValue())
	}
}

func detailSize(detail *anypb.Any) int {
	return len(detail.GetTypeUrl()) + len(detail.GetValue()) + entryOverhead
}

func readEnding(p *parcel.Parcel) ending {
	e := ending{trailer: readMetadata(p, fromServer)}
	code := p.ReadInt32()
	if codes.Code(code) == codes.OK {
		return e
	}
	st := &spb.Status{Code: code, Message: string(viewText(p, maxStatus))}
	for n, size := p.ReadInt32(), 0; n > 0 && p.Err() == nil; n-- {
		detail := &anypb.Any{TypeUrl: string(viewText(p, maxStatus)), Value: p.ReadBytes()}
		if size += detailSize(detail); size > maxStatus {
			p.Malformed("details of at least %d bytes are over the limit of %d", size, maxStatus)
		}
		st.Details = append(st.Details, detail)
	}
	e.status = status.FromProto(st)
	return e
}

// statusOf returns the status of a handler's error, by gRPC's rules.
func statusOf(err error) *status.Status {
	if st, ok := status.FromError(err); ok {
		return st
	}
	return status.FromContextError(err)
}

// A transportError is a status that still matches its cause, such as [binder.ErrDeadObject].
type transportError struct {
	status *status.Status
	cause  error
}

func (e *transportError) Error() string              { return e.status.String() }
func (e *transportError) GRPCStatus() *status.Status { return e.status }
func (e *transportError) Unwrap() error              { return e.cause }

// fromBinder gives a failure of the transport the code that gRPC's users expect.
func fromBinder(err error) error {
	is := func(targets ...error) bool {
		for _, target := range targets {
			if errors.Is(err, target) {
				return true
			}
		}
		return false
	}
	if _, ok := status.FromError(err); ok {
		return err
	}
	code := codes.Unavailable
	switch {
	case is(context.Canceled, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	case is(binder.ErrTooLarge, binder.ErrQuota, binder.ErrNoResources):
		code = codes.ResourceExhausted
	case is(binder.ErrSecurity):
		code = codes.PermissionDenied
	case is(binder.ErrUnknownTransaction, binder.ErrWrongInterface):
		code, err = codes.Unimplemented, fmt.Errorf("the object is no gRPC server: %w", err)
	case is(parcel.ErrMalformed, binder.ErrBadParcelable, binder.ErrProtocol, binder.ErrNullPointer):
		code = codes.Internal
	case is(binder.ErrIllegalState, binder.ErrIllegalArgument, binder.ErrUnsupported, binder.ErrServiceSpecific):
		code = codes.Unknown // from one of Binder's interceptors
	}
	st := status.New(code, "grpcbinder: "+err.Error())
	if is(io.EOF) { // which a reader would take for the good end of its stream
		return st.Err()
	}
	return &transportError{st, err}
}

// disconnected reports whether err means that nothing more will reach the peer.
func disconnected(err error) bool {
	return errors.Is(err, binder.ErrDeadObject) || errors.Is(err, binder.ErrBrokerGone) || errors.Is(err, binder.ErrClosed)
}
