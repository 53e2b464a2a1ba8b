package fault

import (
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// MaxFailureReply is the size up to which a reply that holds an error passes any limit on parcels.
const MaxFailureReply = 128<<10 + 64

// A Maker makes the errors whose types belong to package binder, and carries errors in parcels.
type Maker interface {
	// TooLarge reports a request or a reply of size bytes.
	TooLarge(reply bool, size, limit int) error
	// Misuse reports an argument that the user should not have given.
	Misuse(what string) error
	// FromBroker reports a status, with the actual and the permitted amount.
	FromBroker(status wire.Status, actual, limit uint64) error
	// WriteFailure writes the reply for a call that failed in its handler, or else in the engine.
	WriteFailure(p *parcel.Parcel, err error, fromHandler bool)
	// ReadFailure reads that reply.
	ReadFailure(p *parcel.Parcel) error
}

// Binder is package binder's Maker, for a transport that lies above that package.
var Binder Maker
