package parcel

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/internal/parcelrefs"
)

// RPC Binder puts addresses where a parcel has indexes, and lists where the items lie. So a parcel notes
// the places of what is written to it, and one that came that way is told them.

type place = parcelrefs.Place

func init() {
	parcelrefs.Places = func(p any) ([]place, error) { return p.(*Parcel).places() }
	parcelrefs.Move = func(dst, src any) { dst.(*Parcel).moveFrom(src.(*Parcel)) }
	parcelrefs.Unlisted = func(p any) bool { t := p.(*Parcel).live().tables; return t != nil && t.resolve != nil }
	parcelrefs.Placed = func(p any) bool {
		t := p.(*Parcel).live().tables
		return t == nil || isComplete(t.places, len(t.objects)+len(t.fds))
	}
	parcelrefs.SetPlaces = func(p any, places []place) { p.(*Parcel).own().places = places }
	parcelrefs.Arrive = func(p any, places []place, resolve parcelrefs.Resolver) {
		t := p.(*Parcel).own()
		t.places, t.origin = append(t.places, places...), origin{rpc: true, resolve: resolve}
	}
}

// An origin says whether data came over RPC Binder, where a holder has no trailer.
type origin struct {
	rpc bool
	// In version 1 nothing lists the objects, so each is resolved when it is read.
	resolve parcelrefs.Resolver
	held    *heldObjects // nil until there is a holder
	base    int          // where a holder's data lay in the parcel that arrived; 0 for that itself
}

// heldObjects are those that have been read out of one parcel's holders, by their places. A holder can be
// decoded many times, and its objects arrived only once.
type heldObjects struct {
	mu sync.Mutex
	at map[int]any
}

func (o *origin) object(at int, address uint64, stability int32) (object any, err error) {
	if o.base == 0 {
		return o.resolve(address, stability)
	}
	o.held.mu.Lock()
	defer o.held.mu.Unlock()
	if object = o.held.at[o.base+at]; object == nil {
		if object, err = o.resolve(address, stability); err == nil {
			o.held.at[o.base+at] = object
		}
	}
	return object, err
}

// inside returns the origin of a holder whose data starts at start.
func (o *origin) inside(start int) origin {
	if o.resolve != nil && o.held == nil {
		o.held = &heldObjects{at: map[int]any{}}
	}
	inner := *o
	inner.base += start
	return inner
}

// note records that the next item is entry index of its table.
func (p *Parcel) note(kind parcelrefs.Kind, index int) {
	if p.Err() == nil {
		t := p.own()
		t.places = append(t.places, place{At: uint32(p.Len()), Index: uint32(index), Kind: kind})
	}
}

// search returns the first place that is not before at, and whether it is there.
func (t *tables) search(at int) (int, bool) {
	return slices.BinarySearchFunc(t.places, uint32(at), func(pl place, at uint32) int { return cmp.Compare(pl.At, at) })
}

func (p *Parcel) places() ([]place, error) {
	if t := p.live().tables; t != nil {
		return complete(t.places, p.s.data, len(t.objects), len(t.fds))
	}
	return nil, nil
}

func isComplete(known []place, items int) bool {
	for _, pl := range known {
		if pl.Kind != parcelrefs.Holder {
			items--
		}
	}
	return items == 0
}

// complete returns known if that is all of data's places, and otherwise looks for them.
func complete(known []place, data []byte, objects, fds int) ([]place, error) {
	if isComplete(known, objects+fds) {
		return known, nil
	}
	found, err := parcelrefs.Find(data, objects, fds, nil)
	if err != nil {
		err = fmt.Errorf("%w: data from the broker must be read and written anew to go over RPC Binder, since %w", ErrInvalidValue, err)
	}
	return found, err
}

// forRPC returns nil unless p is being written for RPC Binder.
func (p *Parcel) forRPC() parcelrefs.Outgoing {
	m, _ := p.Memory().(parcelrefs.Outgoing)
	return m
}

// arrivedObject returns the object at a place of a parcel that came over RPC Binder.
func (p *Parcel) arrivedObject(at int, address uint64, stability int32) Object {
	t := p.s.tables
	i, listed := t.search(at)
	switch {
	case listed && t.places[i].Kind == parcelrefs.Object:
		return t.objects[t.places[i].Index]
	case listed || t.resolve == nil:
		p.Malformed("an object is not in the message's table")
		return nil
	}
	o, err := t.object(at, address, stability)
	if err != nil {
		p.Malformed("%w", err)
		return nil
	}
	return p.adopt(i, at, o.(Object))
}

// adopt makes a resolved object the i-th place.
func (p *Parcel) adopt(i, at int, o Object) Object {
	t := p.s.tables
	if t.base == 0 { // a holder's data is shared
		le.PutUint64(p.s.data[at+word:], uint64(len(t.objects)))
	}
	t.places = slices.Insert(t.places, i, place{At: uint32(at), Index: uint32(len(t.objects)), Kind: parcelrefs.Object})
	t.objects = append(t.objects, o)
	return o
}

func (p *Parcel) moveFrom(src *Parcel) {
	c := src.Contents()
	p.Fail(src.Err())
	if p.Len() > 0 {
		p.invalid("a parcel of %d bytes cannot take another's contents", p.Len())
	}
	if p.writeRaw(c.Data); p.Err() != nil || len(c.Objects)+len(c.FDs) == 0 {
		return
	}
	p.addObjects(c.Objects...)
	p.s.tables.places = append(p.s.tables.places, src.s.tables.places...)
	for i := range c.FDs {
		p.addFD(src.takeFD(i))
	}
	p.showFDs()
}

// placesIn returns the places of a held value with a trailer, counted from its own start and tables.
func (p *Parcel) placesIn(start, size, firstObject, firstFD int) []place {
	t := p.s.tables
	if t == nil || t.rpc { // the trailer is then a peer's word, and may disagree with the table
		return nil
	}
	from, _ := t.search(start)
	to, _ := t.search(start + size)
	return shifted(nil, t.places[from:to], -start, -firstObject, -firstFD)
}

// shifted appends places that have moved in the data and in the tables.
func shifted(to, places []place, bytes, objects, fds int) []place {
	for _, pl := range places {
		pl.At += uint32(bytes)
		pl.Index += uint32([...]int{parcelrefs.Object: objects, parcelrefs.Descriptor: fds, parcelrefs.Holder: 0}[pl.Kind])
		to = append(to, pl)
	}
	return to
}

// takeArrived gives o, which lay at start in a parcel that came over RPC Binder, the references in its data.
func (p *Parcel) takeArrived(o *opaque, start int) {
	t := p.s.tables
	o.origin = t.inside(start)
	from, _ := t.search(start)
	to, _ := t.search(start + len(o.data))
	for _, pl := range t.places[from:to] {
		item, index := o.data[int(pl.At)-start:], int(pl.Index)
		pl.At -= uint32(start)
		switch {
		case pl.Kind == parcelrefs.Object && len(item) >= objectSize:
			pl.Index = uint32(len(o.objects))
			le.PutUint64(item[word:], uint64(pl.Index))
			o.objects = append(o.objects, t.objects[index])
		case pl.Kind == parcelrefs.Descriptor && len(item) >= fdSize:
			if p.checkFDs(index, 1); p.Err() == nil {
				pl.Index = uint32(len(o.files))
				le.PutUint32(item[word:], pl.Index)
				o.files = append(o.files, p.takeFile(index))
			}
		default:
			p.Malformed("a held value ends inside an object or a descriptor")
		}
		o.places = append(o.places, pl)
	}
	if p.Err() != nil {
		_ = o.close()
		*o = opaque{}
	}
}
