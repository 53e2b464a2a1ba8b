package parcel

import (
	"os"
	"sync"
)

// tables are what a parcel's data refers to. They lie apart from it because every call takes two new
// parcels, and few have any.
type tables struct {
	objects []Object
	fds     []int      // or takenFD, or lentFD
	given   []*os.File // made from fds by reads, in order; see dropFiles
	few     [3]int     // spares fds an allocation
	places  []place    // in order; those of a parcel from the broker are unknown
	origin
}

const (
	takenFD = -1 // in place of a descriptor that a reader now owns
	lentFD  = -2 // in place of one that a blob on loan would have; see lender
)

// Tables can be reused, unlike parcels, because a parcel that is released no longer points to its own.
var spareTables = sync.Pool{New: func() any { return new(tables) }}

func (t *tables) recycle() {
	t.objects, t.fds, t.given = nil, nil, nil
	if t.places = t.places[:0]; t.rpc || cap(t.places) > maxSparePlaces {
		t.forget()
	}
	spareTables.Put(t)
}

const maxSparePlaces = 256

func (t *tables) forget() {
	if t.origin = (origin{}); cap(t.places) > maxSparePlaces {
		t.places = nil
	}
}

// own returns the tables, to be added to.
func (p *Parcel) own() *tables {
	s := p.live()
	if s.tables == nil {
		s.tables = spareTables.Get().(*tables)
		s.tables.fds = s.tables.few[:0]
	}
	return s.tables
}

func (p *Parcel) objects() []Object {
	if p.s == nil || p.s.tables == nil {
		return nil
	}
	return p.s.tables.objects
}

func (p *Parcel) fds() []int {
	if p.s == nil || p.s.tables == nil {
		return nil
	}
	return p.s.tables.fds
}

func (p *Parcel) addObjects(objects ...Object) {
	if p.Err() == nil {
		p.own().objects = append(p.objects(), objects...)
	}
}

func (p *Parcel) addFD(fd int) { p.own().fds = append(p.fds(), fd) }

// filesGiven returns a mark for dropFiles.
func (p *Parcel) filesGiven() int {
	if p.s == nil || p.s.tables == nil {
		return 0
	}
	return len(p.s.tables.given)
}

// dropFiles closes the files read since mark. A container that fails returns nothing, so its files
// would otherwise stay open until a garbage collection, and a peer could use up this process's
// descriptors with bad requests.
func (p *Parcel) dropFiles(mark int) {
	s := p.live()
	if p.filesGiven() > mark {
		for _, f := range s.tables.given[mark:] {
			_ = f.Close()
		}
		s.tables.given = s.tables.given[:mark]
	}
}
