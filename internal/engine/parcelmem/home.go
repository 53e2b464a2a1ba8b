// Package parcelmem is where a parcel's bytes live: a [Draft] for one on its way out, an [Arrival] for
// one that has come.
//
// Memory is reused, but the parcel that a user holds never is. Once it has been released or sent, it
// has no tie to its memory, so whatever is done with it later harms no other call.
package parcelmem

import (
	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/parcel"
)

// A Home is what all the parcels of one connection share.
type Home struct {
	Arena  *Arena
	Pool   *blobmem.Pool
	Closer *closer.Closer
	Errors fault.Maker
	// Proxies are those that can be sent on the connection.
	Proxies *object.Group
	// MaxParcel is the user's limit, and MaxInBuffer the most that an arena or a lane's buffer takes.
	MaxParcel, MaxInBuffer int

	dropped backlog // replies that were collected unreleased
}

// Proxies implements object.Bound.
func (d *Draft) Proxies() *object.Group { return d.Home.Proxies }

// CheckSize reports a request or a reply that is too large for this process.
func (h *Home) CheckSize(size int, reply, failure bool) error {
	if size <= h.MaxParcel {
		return nil
	}
	return h.tooLarge(size, reply, failure)
}

func (h *Home) tooLarge(size int, reply, failure bool) error {
	if failure && size <= fault.MaxFailureReply {
		return nil
	}
	return h.Errors.TooLarge(reply, size, h.MaxParcel)
}

// A slab hands out parcels, and allocates them many at a time.
type slab struct {
	keeper parcel.Parcel // see Draft.Keeper
	unused []parcel.Parcel
	size   int // grows, since many drafts and arrivals serve only a few calls
}

func (s *slab) next() *parcel.Parcel {
	if len(s.unused) == 0 {
		s.size = min(2*s.size+2, 127) // 2 KiB
		s.unused = make([]parcel.Parcel, s.size)
	}
	p := &s.unused[0]
	s.unused = s.unused[1:]
	return p
}

// loanPlaces is how many places a blob on loan has in a parcel's table of descriptors: as many as
// it would have descriptors.
const loanPlaces = 3

// fileBulk is the bytes that take as long to copy as a descriptor takes to make, pass and use.
const fileBulk = 192 << 10

// lent fills those places, as package parcel has it.
const lent = -2

// settle puts what describe returns in the places of a loan, or -1 if it fails. With no table it does
// nothing.
func settle(table []int, at int, describe func() ([]int, error)) error {
	if table == nil {
		return nil
	}
	fds, err := describe()
	for i := copy(table[at:], fds); i < loanPlaces; i++ {
		table[at+i] = -1
	}
	return err
}
