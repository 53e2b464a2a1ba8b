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
	s := p.stateFor(m)
	p.s, p.released = s, false
	s.data, s.memory, s.readOnly, s.volatile = c.Data, m, c.ReadOnly, c.Volatile
	if len(c.Objects)+len(c.FDs) > 0 {
		t := p.own()
		t.objects, t.fds = c.Objects, c.FDs
	}
	if s.room = min(cap(c.Data), MaxSize); c.ReadOnly {
		s.room = 0
	}
	s.rewind()
}

// A house is a [Memory] that serves one parcel after another.
type house interface {
	// Keeper returns the same parcel each time, which holds their state and has no other use.
	Keeper() *Parcel
}

// stateFor returns a state with no failure and no tables.
func (p *Parcel) stateFor(m Memory) *state {
	if h, ok := m.(house); ok {
		keeper := h.Keeper()
		if keeper.s == nil || keeper.s.memory != nil { // the last parcel was never released
			keeper.s = &state{lent: true}
		}
		return keeper.s
	}
	if p.s == nil || p.s.lent {
		return new(state)
	}
	*p.s = state{}
	return p.s
}

// Contents lends out the data and tables until p next changes. p still owns the descriptors.
func (p *Parcel) Contents() Contents {
	p.settleLoans()
	s := p.live()
	return Contents{Data: s.data, Objects: p.objects(), FDs: p.fds(), ReadOnly: s.readOnly, Volatile: s.volatile}
}

// Flat lends out the data, and reports whether that is all: no objects and no descriptors. It is
// quicker than Contents.
func (p *Parcel) Flat() (data []byte, ok bool) {
	s := p.s
	if s == nil {
		return nil, true
	}
	return s.data, s.tables == nil || len(s.tables.objects)+len(s.tables.fds) == 0
}

// Memory returns what was attached: nil for a parcel that is on the heap or released.
func (p *Parcel) Memory() Memory {
	if p.s == nil {
		return nil
	}
	return p.s.memory
}

// Recipient names the process that will read the parcel, or is 0 if that is unknown.
func (p *Parcel) Recipient() blob.Recipient {
	if p.Memory() == nil {
		return 0
	}
	return p.Memory().Recipient()
}
