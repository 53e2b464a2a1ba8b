package link

import (
	"runtime"
	"sync"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// maxSpare is the largest buffer that is reused.
const maxSpare = 1 << 20

func spare(b []byte) []byte {
	if cap(b) > maxSpare {
		return nil
	}
	return b[:0]
}

// A peer can make closing a descriptor take as long as it likes.
var peersFiles closer.Closer

// memory is what a Message and a draft share as a parcel.Memory. The parcel itself is never reused, so one
// that is kept too long harms no other call.
type memory struct {
	keeper  parcel.Parcel
	bytes   []byte
	cleanup runtime.Cleanup
}

// Keeper is for package parcel, which keeps its state there.
func (m *memory) Keeper() *parcel.Parcel { return &m.keeper }

// Recipient implements parcel.Memory.
func (*memory) Recipient() blob.Recipient { return 0 }

// Grow implements parcel.Memory.
func (m *memory) Grow(data []byte, need int) ([]byte, error) {
	m.bytes = append(make([]byte, 0, max(need+512, min(2*cap(data), parcel.MaxSize))), data...)
	return m.bytes, nil
}

// Carry is for package parcel. The collector closes the descriptors of a parcel that is dropped.
func (m *memory) Carry(fds []int) {
	m.cleanup.Stop()
	if m.cleanup = (runtime.Cleanup{}); len(fds) > 0 {
		m.cleanup = runtime.AddCleanup(m, peersFiles.Discard, fds)
	}
}

// Blame is for package parcel.
func (*memory) Blame(err error) error { return err }

// A Message is a TRANSACT or a REPLY that has arrived.
type Message struct {
	memory
	wire.Head
	FDs       []int
	FilesLost bool // this process had no room for some
	files     int  // how many came
	// Keep is held until the message is freed.
	Keep any
}

var messages = sync.Pool{New: func() any { return new(Message) }}

func newMessage(h *wire.Head) *Message {
	m := messages.Get().(*Message)
	size := h.ParcelSize + h.TableSize
	if m.Head = *h; cap(m.bytes) < size || h.Oneway && cap(m.bytes) > 2*size+readBuffer { // it may be held
		m.bytes = make([]byte, size, size+size/8)
	}
	m.bytes = m.bytes[:size]
	return m
}

// Body returns the parcel's data and the table.
func (m *Message) Body() (data, table []byte) {
	return m.bytes[:m.ParcelSize:m.ParcelSize], m.bytes[m.ParcelSize:][:m.TableSize]
}

// Cost returns what keeping m counts as, in bytes, with its descriptors.
func (m *Message) Cost() int {
	const fixed, file = 512, 64 << 10
	return fixed + cap(m.bytes) + file*m.files
}

// Open returns the parcel, which takes over the descriptors. Releasing that of a reply frees the message.
// A request must outlast its handler's views, so Free follows.
func (m *Message) Open(objects []parcel.Object) *parcel.Parcel {
	p := new(parcel.Parcel)
	data, _ := m.Body()
	p.Attach(m, &parcel.Contents{Data: data, Objects: objects, FDs: m.FDs, ReadOnly: true})
	if len(m.FDs) > 0 {
		m.Carry(m.FDs)
	}
	m.FDs = nil
	return p
}

// Discard is for package parcel.
func (*Message) Discard(fds []int) { peersFiles.Discard(fds) }

// Release implements parcel.Memory.
func (m *Message) Release() {
	if m.Command == wire.Reply {
		m.Free()
	}
}

// Free ends a message that has no parcel, or no longer has one.
func (m *Message) Free() {
	peersFiles.Discard(m.FDs)
	m.bytes, m.FDs, m.FilesLost, m.Keep = spare(m.bytes), nil, false, nil
	messages.Put(m)
}

// A Destination is what a parcel that is being written knows of its session.
type Destination struct {
	Version uint32
	Files   bool
	Group   *object.Group
}

// A Draft is the memory of a parcel that is being written.
type Draft struct {
	memory
	*Destination
	// Vet, unless it is nil, may refuse a parcel with objects once their addresses are in its data.
	Vet func(data []byte) error
}

var drafts = sync.Pool{New: func() any { return new(Draft) }}

// NewParcel returns an empty parcel for a session.
func NewParcel(to *Destination) *parcel.Parcel {
	d, p := drafts.Get().(*Draft), new(parcel.Parcel)
	d.Destination = to
	p.Attach(d, &parcel.Contents{Data: d.bytes})
	return p
}

// CarriesFiles implements parcelrefs.Outgoing.
func (d *Draft) CarriesFiles() bool { return d.Files }

// Proxies implements object.Bound.
func (d *Draft) Proxies() *object.Group { return d.Group }

// Release implements parcel.Memory.
func (d *Draft) Release() {
	d.bytes, d.Destination, d.Vet = spare(d.bytes), nil, nil
	drafts.Put(d)
}

// An Out is messages to be sent in one write. Send or TrySend frees it.
type Out struct {
	Bytes []byte
	// FDs, which it owns, belong to the last message, which starts at Last.
	FDs  []int
	Last int

	written int
	locked  bool // it has its connection's turn to write
}

var outs = sync.Pool{New: func() any { return new(Out) }}

// NewOut returns an empty one.
func NewOut() *Out { return outs.Get().(*Out) }

// Free ends o.
func (o *Out) Free() {
	fdpass.CloseAll(o.FDs)
	*o = Out{Bytes: spare(o.Bytes)}
	outs.Put(o)
}
