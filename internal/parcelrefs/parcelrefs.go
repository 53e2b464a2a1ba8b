// Package parcelrefs lets RPC Binder see where a parcel's objects and descriptors lie, which no other
// transport needs to know. Package parcel fills in the functions; their arguments are *parcel.Parcel.
package parcelrefs

import "errors"

// Kind says what lies at a [Place].
type Kind uint8

// The kinds. The first two are also the first word of the item.
const (
	Object     Kind = 1
	Descriptor Kind = 2
	// Holder is the length of a held value that ends in the trailer which only this project knows.
	Holder Kind = 3
)

// The sizes of the items, and of a holder's trailer.
const (
	ObjectSize     = 16
	DescriptorSize = 8
	TrailerSize    = 16
)

// Android's levels of stability.
const (
	Vendor = 3
	System = 12
	VINTF  = 63
)

// IsStability reports whether an object may have this level.
func IsStability(level int32) bool { return level == System || level == Vendor || level == VINTF }

// A Place is an item in a parcel's data. Its Index is in the parcel's own table, which the index in the
// data is not if the item is inside a holder.
type Place struct {
	At, Index uint32
	Kind      Kind
}

// A Resolver returns the parcel.Object at an address, and counts its arrival.
type Resolver func(address uint64, stability int32) (any, error)

// Outgoing is the memory of a parcel that is written for RPC Binder, and so in Android's layouts only.
type Outgoing interface {
	// CarriesFiles reports whether descriptors can go with the parcel.
	CarriesFiles() bool
}

// Two kinds of parcel.ErrMalformed that Android reports in their own ways.
var (
	ErrShort  = errors.New("the data ends early")
	ErrUnread = errors.New("bytes are left unread")
)

var (
	// Places lends out p's places, in order. Those of a parcel from the broker are found by their pattern.
	Places func(p any) ([]Place, error)
	// Placed reports whether Places knows them without looking.
	Placed func(p any) bool
	// SetPlaces gives p the places that its forwarder has found.
	SetPlaces func(p any, places []Place)
	// Unlisted reports whether p has a resolver, and so may have objects that are not yet in its table.
	Unlisted func(p any) bool
	// Arrive says that p, whose data has indexes at places, came over RPC Binder. With a resolver, other
	// objects are read from their addresses.
	Arrive func(p any, places []Place, resolve Resolver)
	// Move moves the data, objects and descriptors of src to the empty dst.
	Move func(dst, src any)
)
