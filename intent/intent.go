// Package intent lets processes ask for things by describing them, without knowing who will act.
//
// A process registers a receiver with a name, filters or both. A [Client] sends an [Intent] to one
// receiver, calls one for a [Result], or broadcasts to all that match. Each side can require a
// permission of the other, and a receiver learns who sent each intent. The router that joins them
// is a service that every host runs.
package intent

import (
	"errors"

	"github.com/gobinder/gobinder/intent/internal/intentaidl"
	"github.com/gobinder/gobinder/parcel"
)

var (
	// ErrNoReceiver means that no receiver has the name, or a filter that matches.
	ErrNoReceiver = errors.New("intent: no receiver")
	// ErrNameTaken means that a living receiver has the name.
	ErrNameTaken = errors.New("intent: receiver name taken")
)

// An Intent describes something to do, or something that has happened. Any field may be empty.
// Data holds up to 8 KiB and the other texts 255 bytes each, with up to 32 categories.
type Intent struct {
	Action     string // such as "com.example.VIEW"
	Data       string // a URI
	Type       string // the media type of the data
	Categories []string
	// Extras may hold objects and, except in a broadcast, files.
	Extras parcel.Bundle
}

// ParcelableName implements [parcel.Named], so that an intent can be an extra of another.
func (*Intent) ParcelableName() string { return (*intentaidl.Intent)(nil).ParcelableName() }

// WriteParcel implements [parcel.Parcelable].
func (i *Intent) WriteParcel(p *parcel.Parcel) { (*intentaidl.Intent)(i).WriteParcel(p) }

// ReadParcel implements [parcel.Parcelable].
func (i *Intent) ReadParcel(p *parcel.Parcel) { (*intentaidl.Intent)(i).ReadParcel(p) }

// A Filter chooses intents. Each field is a list of patterns, in which a star stands for any run of
// characters, slashes included. An intent must satisfy every list that is not empty, so the zero
// Filter matches all intents.
type Filter struct {
	Actions    []string // one must match the action
	Categories []string // each of the intent's categories must be matched by one
	Data       []string // one must match the URI, as text
	Types      []string // one must match the type, whatever its case and parameters
}

// Matches reports whether i passes the filter.
func (f Filter) Matches(i Intent) bool {
	return intentaidl.RouterFilter(f).Matches((*intentaidl.Intent)(&i))
}

// A Result is a receiver's answer to [Client.Call]. The two sides agree on what it means.
type Result struct {
	Code   int32
	Data   string
	Extras parcel.Bundle
}
