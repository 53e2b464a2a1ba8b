package session

import (
	"cmp"
	"context"
	"errors"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// maxExceptionText keeps an exception, in UTF-16, within every peer's limit.
const maxExceptionText = 32 << 10

// refuse makes k and h the reply to a call that has failed. Android gets a status or a plain exception, and
// nothing of this project's own.
func (s *Session) refuse(in *incoming, k *packing, h *wire.Head) {
	*k = packing{}
	failure := parcel.New()
	if h.Status = ownStatus(in); h.Status != wire.OK {
		return
	}
	if s.greeted() {
		fault.Binder.WriteFailure(failure, in.err, in.fromHandler)
		h.Failed = true
	} else if h.Status = androidStatus(in); h.Status == wire.OK {
		writeException(failure, in.err)
	}
	k.data, _ = failure.Flat()
}

// ownStatus returns the status that the failure is, whoever the peer may be.
func ownStatus(in *incoming) wire.Status {
	if !in.fromHandler {
		status, _ := errors.AsType[wire.Status](in.err)
		return status
	}
	if relayed, ok := errors.AsType[fault.Relayed](in.err); ok {
		if fault.IsDeath(relayed) {
			return wire.DeadObject
		}
		status, _ := relayed.Err.(wire.Status) //nolint:errorlint // a wrapped one has more to say
		return status
	}
	// A caller would take another object's death for this one's.
	if status, ok := in.err.(wire.Status); ok && status != wire.DeadObject { //nolint:errorlint // a wrapped one has more to say
		return status
	}
	return wire.OK
}

type cause struct {
	err    error
	status wire.Status
}

var (
	// Of a request that cannot be read.
	readCauses = []cause{
		{wire.BadType, wire.BadType}, {parcel.ErrWrongInterface, wire.BadType}, {parcel.ErrUnexpectedNull, wire.UnexpectedNull},
		{parcelrefs.ErrShort, wire.NotEnoughData}, {parcelrefs.ErrUnread, wire.OK}, {parcel.ErrMalformed, wire.BadValue},
	}
	handlerCauses = []cause{
		{binder.ErrUnknownTransaction, wire.UnknownTransaction}, {binder.ErrWrongInterface, wire.BadType},
		{context.DeadlineExceeded, wire.TimedOut}, {context.Canceled, wire.Canceled},
	}
	transportCauses = []cause{
		{binder.ErrTooLarge, wire.FailedTransaction}, {binder.ErrFilesRefused, wire.FDsNotAllowed}, {binder.ErrNoResources, wire.NoMemory},
	}
)

func statusOf(err error, causes []cause, otherwise wire.Status) wire.Status {
	for _, c := range causes {
		if errors.Is(err, c.err) {
			return c.status
		}
	}
	return otherwise
}

// androidStatus returns the status for a failure, or OK if it crosses as an exception.
func androidStatus(in *incoming) wire.Status {
	var status wire.Status
	_, isException := errors.AsType[*binder.Exception](in.err)
	if _, relayed := errors.AsType[fault.Relayed](in.err); !in.fromHandler || relayed && !isException {
		status = statusOf(in.err, transportCauses, wire.OK)
	}
	if status != wire.OK || !in.fromHandler {
		return cmp.Or(status, wire.InvalidOperation)
	}
	if unread := in.req.Err(); unread != nil && errors.Is(in.err, unread) {
		status = statusOf(unread, readCauses, wire.OK)
	} else if !isException {
		status = statusOf(in.err, handlerCauses, wire.OK)
	}
	switch {
	case status != wire.OK || in.message.Code <= binder.LastCall:
		return status
	case errors.Is(in.err, binder.ErrSecurity): // a built-in call's reply has no place for an exception
		return wire.PermissionDenied
	}
	return wire.UnknownError
}

func writeException(p *parcel.Parcel, err error) {
	if binder.WriteStatus(p, err); p.Len() <= 2*maxExceptionText {
		return
	}
	if e, ok := errors.AsType[*binder.Exception](binder.ReadStatus(p)); ok {
		e.Message = e.Message[:min(len(e.Message), maxExceptionText)]
		p.Reset()
		binder.WriteStatus(p, e)
	}
}
