package session

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	brokerwire "github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

var errNoFiles = fmt.Errorf("%w: this RPC session carries none; that takes a Unix socket without TLS, and WithFiles", binder.ErrFilesRefused)

// A packing turns a parcel into a message in three steps: inspect, count and write. Nothing fails after the
// second, since the peer must get all that has been counted.
type packing struct {
	data      []byte
	fds       []int // the parcel's own table
	places    []parcelrefs.Place
	tableSize int
	metadata  brokerwire.Metadata
	objects   []*object.Object // in the order of their places
	nodes     []*node          // likewise
	vet       func([]byte) error
}

// inspect returns why p cannot be sent, if that does not depend on the table.
func (s *Session) inspect(k *packing, p *parcel.Parcel, reply bool) error {
	var flat bool
	if k.data, flat = p.Flat(); !flat {
		if err := s.inspectTables(k, p); err != nil {
			return err
		}
	}
	if size, limit := len(k.data)+k.tableSize, s.parcelLimit(reply); size > limit {
		return &binder.TooLargeError{Reply: reply, Size: size, Limit: limit}
	}
	return nil
}

// parcelLimit returns how many bytes of parcel and table the peer is known to take.
func (s *Session) parcelLimit(reply bool) int {
	if body := int(s.agreedBody.Load()); body != 0 {
		return body - wire.TransactHead
	}
	request, replies := wire.ParcelLimits(s.Version)
	if reply {
		return replies
	}
	return request
}

func (s *Session) inspectTables(k *packing, p *parcel.Parcel) (err error) {
	c := p.Contents()
	switch k.fds = c.FDs; {
	case p.Err() != nil:
		return p.Err()
	case len(c.FDs) > 0 && !s.Files:
		return errNoFiles
	case len(c.FDs) > wire.MaxFiles:
		return fmt.Errorf("%w: %d descriptors, limit %d", binder.ErrTooLarge, len(c.FDs), wire.MaxFiles)
	case slices.Contains(c.FDs, -1):
		return fmt.Errorf("%w: a descriptor has been read out of the parcel", binder.ErrIllegalArgument)
	}
	if d, ok := p.Memory().(*link.Draft); ok {
		k.vet = d.Vet
	}
	if k.places, err = parcelrefs.Places(p); err != nil {
		return err
	}
	for _, pl := range k.places {
		if wire.Listed(pl.Kind, s.Version) {
			k.tableSize += 4
		}
		if pl.Kind != parcelrefs.Object {
			continue
		}
		o, _ := c.Objects[pl.Index].(*binder.Object)
		if o == nil {
			return fmt.Errorf("%w: a %T in the parcel is no object; use binder.WriteObject", binder.ErrIllegalArgument, c.Objects[pl.Index])
		}
		k.objects = append(k.objects, (*object.Object)(o))
	}
	return nil
}

// count needs the lock. It counts the sending of all the objects, or of none.
func (s *Session) count(k *packing) error {
	if len(k.objects) == 0 {
		return nil
	}
	if err := s.checkSendable(k.objects); err != nil {
		return err
	}
	k.nodes = make([]*node, len(k.objects))
	for i, o := range k.objects {
		if p, ok := o.Target().(*proxy); ok {
			k.nodes[i] = p.node
		} else {
			k.nodes[i] = s.table.Export(o)
			s.watch(k.nodes[i])
		}
		s.table.Send(k.nodes[i])
	}
	if k.vet == nil {
		return nil
	}
	k.putAddresses(k.data)
	err := k.vet(k.data)
	if err != nil {
		for _, n := range k.nodes {
			s.table.HandedBack(n.Address, 1)
		}
	}
	return err
}

func (k *packing) putAddresses(data []byte) {
	nodes := k.nodes
	for _, pl := range k.places {
		if pl.Kind == parcelrefs.Object {
			wire.PutObject(data, pl.At, uint64(nodes[0].Address), nodes[0].Stability)
			nodes = nodes[1:]
		}
	}
}

// write appends the message to out, which takes over the descriptors.
func (s *Session) write(k *packing, h *wire.Head, out *link.Out) {
	h.ParcelSize, h.TableSize, out.Last = len(k.data), k.tableSize, len(out.Bytes)
	out.Bytes = append(h.Append(slices.Grow(out.Bytes, h.Size()+len(k.data)+k.tableSize)), k.data...)
	if len(k.places) == 0 {
		return
	}
	k.putAddresses(out.Bytes[len(out.Bytes)-len(k.data):])
	out.Bytes, out.FDs = wire.AppendTable(out.Bytes, len(k.data), k.places, s.Version), slices.Clone(k.fds)
	for i := range k.fds {
		k.fds[i] = -1
	}
}

// unpack returns m's parcel, which is to be released even after an error. Every listed object is counted,
// so that the peer gets it back whatever becomes of the call.
func (s *Session) unpack(m *link.Message) (*parcel.Parcel, error) {
	if m.TableSize == 0 && len(m.FDs) == 0 && s.resolve == nil {
		return m.Open(nil), nil
	}
	data, table := m.Body()
	places, err := wire.ParseTable(data, table, s.Version, len(m.FDs))
	if m.FilesLost {
		err = fmt.Errorf("%w: the receiver had no room for the message's descriptors", binder.ErrNoResources)
	}
	var objects []parcel.Object
	if len(places) > len(m.FDs) || err != nil {
		s.mu.Lock()
		for _, pl := range places {
			if pl.Kind == parcelrefs.Object {
				o, failure := s.arrive(wire.ObjectAt(data, pl.At))
				objects, err = append(objects, o), cmp.Or(err, failure)
				wire.PutObject(data, pl.At, uint64(pl.Index), parcelrefs.System)
			}
		}
		s.settle()
		s.mu.Unlock()
		collect.Pace()
	}
	if len(m.FDs) > 0 {
		collect.Descriptor(m.FDs[len(m.FDs)-1])
	}
	p := m.Open(objects)
	parcelrefs.Arrive(p, places, s.resolve)
	return p, err
}
