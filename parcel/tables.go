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
}

const (
	takenFD = -1 // in place of a descriptor that a reader now owns
	lentFD  = -2 // in place of one that a blob on loan would have; see lender
)

// Tables can be reused, unlike parcels, because a parcel that is released no longer points to its own.
var spareTables = sync.Pool{New: func() any { return new(tables) }}

func (t *tables) recycle() {
	t.objects, t.fds, t.given = nil, nil, nil
	spareTables.Put(t)
}

// own returns the tables, to be added to.
func (p *Parcel) own() *tables {
	if p.tables == nil {
		p.tables = spareTables.Get().(*tables)
		p.tables.fds = p.tables.few[:0]
	}
	return p.tables
}

func (p *Parcel) objects() []Object {
	if p.tables == nil {
		return nil
	}
	return p.tables.objects
}

func (p *Parcel) fds() []int {
	if p.tables == nil {
		return nil
	}
	return p.tables.fds
}

func (p *Parcel) addObjects(objects ...Object) {
	if p.err == nil {
		p.own().objects = append(p.objects(), objects...)
	}
}

func (p *Parcel) addFD(fd int) { p.own().fds = append(p.fds(), fd) }

// filesGiven returns a mark for dropFiles.
func (p *Parcel) filesGiven() int {
	if p.tables == nil {
		return 0
	}
	return len(p.tables.given)
}

// dropFiles closes the files read since mark. A container that fails returns nothing, so its files
// would otherwise stay open until a garbage collection, and a peer could use up this process's
// descriptors with bad requests.
func (p *Parcel) dropFiles(mark int) {
	if p.filesGiven() > mark {
		for _, f := range p.tables.given[mark:] {
			_ = f.Close()
		}
		p.tables.given = p.tables.given[:mark]
	}
}
