package parcelmem

import (
	"errors"
	"sync"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
)

const (
	// growthSlack spares a large parcel a move for the few values that follow its bulk.
	growthSlack = 512
	// minInRegion is the size from which a parcel that its lane's buffer cannot take gets a region.
	minInRegion = 64 << 10
)

// An Address is where a draft is bound.
type Address struct {
	Home   *Home
	To     blobmem.Recipient
	Handle uint64 // of a request
	Lane   *Space // the buffer of the lane that it is likely to take, or nil
}

// NewBlob returns a blob from the connection's pool, for a parcel that is bound there.
func (to *Address) NewBlob(size int) (*blobmem.Blob, error) { return to.Home.Pool.NewBlob(to.To, size) }

// A Draft is the memory of an outgoing parcel. It grows where the parcel is likely to be sent from. For
// a lane that is its buffer, and then a region of the connection's pool. For the broker it is the arena.
// What none of those can take lies on the heap.
type Draft struct {
	Address
	// Take moves the parcel's contents here.
	Data    []byte
	Objects []parcel.Object
	FDs     []int // owned; negative in the places of Loans
	// Metadata is that of the call, and no part of the parcel.
	Metadata wire.Metadata

	Loans  []Loan
	Region *blobmem.Region // that the data is in, or nil
	space  *Space          // that the data is in, or nil
	block  alloc.Block
	cargo  *cargo
	guard  *collect.Guard // of the cargo, while the parcel has any

	reply   bool // is part of an incoming call, not of the pool
	taken   bool // is the engine's to free
	parcel  *parcel.Parcel
	parcels slab
	scratch [wire.MaxLaneInline]byte
}

// A Loan is a pooled blob in an outgoing parcel. It has a reference to the region.
type Loan struct {
	Region   *blobmem.Region
	At, Size int
}

// The pool's drafts are open, since there is time for that while a call is away.
var drafts = sync.Pool{New: func() any { return new(Draft).open() }}

// NewRequest returns an empty parcel for a call.
func NewRequest(to Address) *parcel.Parcel {
	d := drafts.Get().(*Draft)
	d.Address = to
	return d.parcel
}

// OpenReply returns an empty parcel for a reply. Only Free ends the draft.
func (d *Draft) OpenReply(to Address) *parcel.Parcel {
	d.Address, d.reply, d.taken = to, true, true
	return d.open().parcel
}

func (d *Draft) open() *Draft {
	d.parcel = d.parcels.next()
	d.parcel.Attach(d, &parcel.Contents{Data: d.scratch[:0]})
	return d
}

// TakeRequest takes over req, and returns a draft with its contents for the caller to Free.
func TakeRequest(to Address, req *parcel.Parcel) (*Draft, error) {
	d, ok := req.Memory().(*Draft)
	if !ok {
		d = drafts.Get().(*Draft)
		d.Address = to
	} else if d.reply || d.Home != to.Home || d.Handle != to.Handle {
		req.Release() // it may lie in memory that another process can read
		return nil, to.Home.Errors.Misuse("the parcel was made for another object")
	}
	d.taken = true
	err := d.Take(req)
	if err == nil {
		err = d.Home.CheckSize(len(d.Data), false, false)
	}
	if err != nil {
		d.Free()
		return nil, err
	}
	return d, nil
}

// Take moves the contents of p into d, and releases p. For a small one of d's own, that waits until Free
// or Detach, when the other end is already at work on it.
func (d *Draft) Take(p *parcel.Parcel) error {
	data, flat := p.Flat()
	if p == d.parcel && flat && len(data) <= wire.MaxLaneInline {
		d.Data = data
		return nil
	}
	return d.takeAll(p, data, flat)
}

func (d *Draft) takeAll(p *parcel.Parcel, data []byte, flat bool) (err error) {
	if !flat {
		loans := d.Loans
		d.Loans = nil // or Contents would settle them
		c := p.Contents()
		d.Loans, d.Objects, d.FDs = loans, c.Objects, append(d.FDs[:0], c.FDs...)
		for i := range c.FDs {
			c.FDs[i] = -1
		}
		err = p.Err()
	}
	if memory := p.Memory(); memory != d && memory != nil && len(data) > 0 && err == nil {
		data, err = d.Grow(data, len(data)) // a copy, since that memory goes with p
	}
	if d.Data = data; p != d.parcel || len(data) > wire.MaxLaneInline {
		p.Release()
	}
	return err
}

// Grow implements parcel.Memory.
func (d *Draft) Grow(data []byte, need int) ([]byte, error) {
	h := d.Home
	if err := h.CheckSize(need, d.reply, false); err != nil {
		return nil, err
	}
	want := max(need+growthSlack, min(2*cap(data), 2*need))
	if d.Lane != nil {
		if moved, ok := d.moveToLane(d.Lane, data, need, want); ok {
			return moved, nil
		}
	}
	if moved, ok := d.moveTo(&h.Arena.Space, data, need, want); ok {
		return moved, nil
	}
	return d.move(make([]byte, min(want, h.MaxParcel)), data), nil
}

func (d *Draft) moveToLane(lane *Space, data []byte, need, want int) ([]byte, bool) {
	if moved, ok := d.moveTo(lane, data, need, want); ok || need < min(minInRegion, d.Home.MaxInBuffer) {
		return moved, ok
	}
	r := d.Home.Pool.Take(d.To, max(need, min(want, d.Home.MaxParcel))) // a failure may exceed the limit
	if r == nil {
		return data, false
	}
	data = d.move(r.Bytes(), data)
	d.Region = r
	return data, true
}

func (d *Draft) moveTo(s *Space, data []byte, need, want int) ([]byte, bool) {
	if need > d.Home.MaxInBuffer {
		return data, false
	}
	block, ok := s.alloc(min(want, d.Home.MaxInBuffer))
	if ok {
		data = d.move(block.In(s.bytes), data)
		d.space, d.block = s, block
	}
	return data, ok
}

func (d *Draft) move(to, data []byte) []byte {
	shm.Copy(to, data)
	d.Vacate()
	return to[:len(data)]
}

// Vacate frees the shared memory that the data is in.
func (d *Draft) Vacate() {
	if s := d.space; s != nil {
		s.Free(d.HandOver())
	}
	if d.Region != nil {
		d.Region.Release()
		d.Region = nil
	}
}

// HandOver returns the block that the data is in, if any, for the caller to free in its space.
func (d *Draft) HandOver() (block alloc.Block) {
	if d.space != nil {
		d.space.memory.Release()
		block, d.space = d.block, nil
	}
	return block
}

// ForLane puts the data where a record can carry it, and reports whether there was room. That is the
// record itself if it is small enough, and else the Region if there is one, and else lane.
func (d *Draft) ForLane(lane *Space) bool {
	return len(d.Data) <= wire.MaxLaneInline || d.forLane(lane)
}

func (d *Draft) forLane(lane *Space) (ok bool) {
	if ok = d.space == lane || d.Region != nil; !ok {
		d.Data, ok = d.moveToLane(lane, d.Data, len(d.Data), len(d.Data))
	}
	return ok
}

// ForBroker puts the data in the arena, if there is room, and returns where.
func (d *Draft) ForBroker() (offset uint32, ok bool) {
	switch arena, n := &d.Home.Arena.Space, len(d.Data); {
	case n == 0:
		d.Vacate()
		return 0, true
	case d.space == arena:
		ok = true
	default:
		d.Data, ok = d.moveTo(arena, d.Data, n, n)
	}
	return d.block.Offset, ok
}

// Files returns how many of FDs are not the places of loans.
func (d *Draft) Files() (n int) {
	for _, fd := range d.FDs {
		if fd != lent {
			n++
		}
	}
	return n
}

// Bulk returns the bytes that the receiver is likely to copy, or that would take it as long.
func (d *Draft) Bulk() int {
	n := len(d.Data) + len(d.FDs)*fileBulk
	for i := range d.Loans {
		n += d.Loans[i].Size - loanPlaces*fileBulk
	}
	return n
}

// Recipient implements parcel.Memory.
func (d *Draft) Recipient() blob.Recipient { return blob.Recipient(d.To) }

// Release implements parcel.Memory.
func (d *Draft) Release() {
	if !d.taken {
		d.Free()
	}
}

// Detach releases the parcel that Take has left for later. It comes before any wait.
func (d *Draft) Detach() {
	d.taken = true
	d.parcel.Release()
}

// Free lets go of all that has not been handed over.
func (d *Draft) Free() {
	d.Detach()
	if d.space != nil || d.Region != nil {
		d.Vacate()
	}
	if len(d.FDs)+len(d.Loans) > 0 {
		fdpass.CloseAll(d.FDs)
		_ = d.SettleLoans(nil) // makes no descriptor, so it cannot fail
		d.FDs = d.FDs[:0]
	}
	d.Home, d.Lane, d.Data, d.Objects, d.Metadata = nil, nil, nil, nil, ""
	if !d.reply {
		d.taken = false
		drafts.Put(d.open())
	}
}

// Keeper is for package parcel, which keeps there what the draft's parcels have in turn.
func (d *Draft) Keeper() *parcel.Parcel { return &d.parcels.keeper }

// Lend is for package parcel.
func (d *Draft) Lend(b *blobmem.Blob, at int) (bool, error) {
	r, err := b.Lend(d.To, d.Home.Pool)
	if r != nil {
		d.Loans = append(d.Loans, Loan{r, at, b.Len()})
	}
	return r != nil, err
}

// Borrow is for package parcel. Whoever reads a draft gets descriptors.
func (*Draft) Borrow(int, int) *blobmem.Blob { return nil }

// SettleLoans ends the loans, and puts descriptors of their regions in table unless that is nil.
func (d *Draft) SettleLoans(table []int) (err error) {
	for _, loan := range d.Loans {
		err = errors.Join(err, settle(table, loan.At, loan.Region.Descriptors))
		loan.Region.Release()
	}
	d.LoansHandedOver()
	return err
}

// LoansHandedOver forgets the loans, whose references someone else now has.
func (d *Draft) LoansHandedOver() {
	clear(d.Loans)
	d.Loans = d.Loans[:0]
	if d.guard != nil {
		d.cargo.set(d.cargo.fds, nil)
	}
}
