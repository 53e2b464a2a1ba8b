package parcel

import "github.com/gobinder/gobinder/blob"

// Memory is where a transport keeps a parcel's data. Only transports implement it.
type Memory interface {
	// Grow returns a slice with data's length and contents and a capacity of at least need.
	// What lies past its length may be garbage.
	Grow(data []byte, need int) ([]byte, error)
	// Recipient names the process that will read the parcel.
	Recipient() blob.Recipient
	// Release is called once, as the last act of Parcel.Release.
	Release()
}

// Contents is what a transport carries: the data, and the tables that the data indexes.
type Contents struct {
	Data     []byte
	Objects  []Object
	FDs      []int // -1 in place of one that has been read
	ReadOnly bool  // writes fail
	Volatile bool  // a peer may change Data at any time, so views are copies
}

// Attach makes p a fresh parcel over c, and the owner of c.FDs. Whatever p held is forgotten, not
// released. With a nil m, the data grows on the heap.
func (p *Parcel) Attach(m Memory, c *Contents) {
	p.data, p.tables = c.Data, nil
	if len(c.Objects)+len(c.FDs) > 0 {
		t := p.own()
		t.objects, t.fds = c.Objects, c.FDs
	}
	p.memory, p.err = m, nil
	p.readOnly, p.volatile, p.released = c.ReadOnly, c.Volatile, false
	p.room = min(cap(c.Data), MaxSize)
	if c.ReadOnly {
		p.room = 0
	}
	p.pos, p.promised, p.depth, p.bodies = 0, 0, 0, 0
}

// Contents lends out the data and tables until p next changes. p still owns the descriptors.
func (p *Parcel) Contents() Contents {
	p.settleLoans()
	return Contents{Data: p.data, Objects: p.objects(), FDs: p.fds(), ReadOnly: p.readOnly, Volatile: p.volatile}
}

// Flat lends out the data, and reports whether that is all: no objects and no descriptors. It is
// quicker than Contents.
func (p *Parcel) Flat() (data []byte, ok bool) { return p.data, len(p.objects())+len(p.fds()) == 0 }

// Memory returns what was attached: nil for a parcel that is on the heap or released.
func (p *Parcel) Memory() Memory { return p.memory }

// Recipient names the process that will read the parcel, or is 0 if that is unknown.
func (p *Parcel) Recipient() blob.Recipient {
	if p.memory == nil {
		return 0
	}
	return p.memory.Recipient()
}
