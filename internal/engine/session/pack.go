package session

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/spill"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// place puts d's data where the broker can read it, or marks m as Spilled.
func place(m *wire.Message, d *parcelmem.Draft) {
	d.Detach()
	m.Size = uint32(len(d.Data))
	if offset, ok := d.ForBroker(); ok {
		m.Offset = offset
	} else {
		m.Flags |= wire.Spilled
	}
}

// pack follows place. It sends d's descriptors, and returns its object table, which must then be posted.
func (s *Session) pack(ctx context.Context, m *wire.Message, d *parcelmem.Draft) ([]wire.Object, error) {
	table, err := s.checkTables(d)
	if err != nil {
		return nil, err
	}
	if err := d.SettleLoans(d.FDs); err != nil {
		return nil, fmt.Errorf("%w: %w", fault.ErrNoResources, err)
	}
	fds := d.FDs
	if m.Flags&wire.Spilled != 0 {
		fd, err := spill.Write(d.Data)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", fault.ErrNoResources, err)
		}
		defer unix.Close(fd)
		d.Vacate()
		fds = append(slices.Clip(fds), fd)
	}
	if len(fds) > 0 {
		if err := s.link.SendFiles(ctx, m, fds); err != nil {
			return nil, err
		}
	}
	for _, entry := range d.Objects {
		if o := s.process.config.Entries.Unwrap(entry); o.Local() != nil {
			s.mature() // calls may come
			s.refs.Send(o)
		}
	}
	return table, nil
}

// checkTables returns the wire form of d's objects, or why d cannot be sent.
func (s *Session) checkTables(d *parcelmem.Draft) (table []wire.Object, err error) {
	switch {
	case len(d.Objects) > wire.MaxObjects:
		return nil, fmt.Errorf("%w: %d objects, limit %d", fault.ErrTooLarge, len(d.Objects), wire.MaxObjects)
	case len(d.FDs) > wire.MaxFiles:
		return nil, fmt.Errorf("%w: %d descriptors, limit %d", fault.ErrTooLarge, len(d.FDs), wire.MaxFiles)
	case slices.Contains(d.FDs, -1):
		return nil, s.home.Errors.Misuse("a descriptor has been read out of the parcel")
	}
	table = make([]wire.Object, len(d.Objects))
	for i, entry := range d.Objects {
		if table[i], err = s.describe(entry); err != nil {
			return nil, err
		}
	}
	return table, nil
}

// describe returns the wire form of an object in a parcel.
func (s *Session) describe(entry parcel.Object) (wire.Object, error) {
	o := s.process.config.Entries.Unwrap(entry)
	if l := o.Local(); l != nil && l.RefuseLanes {
		return wire.Object{ID: l.ID(), Flags: wire.RefusesLanes}, nil
	} else if l != nil {
		return wire.Object{ID: l.ID()}, nil
	}
	switch t, ok := o.Target().(*target); {
	case o.Target() == nil:
		return wire.Object{}, s.home.Errors.Misuse(fmt.Sprintf("a %T in the parcel is no object; use binder.WriteObject", entry))
	case !ok || t.session != s:
		return wire.Object{}, fmt.Errorf("%w: an object in the parcel belongs to another connection", fault.ErrBadHandle)
	case t.Life().Err() == fault.ErrReleased: //nolint:errorlint // never wrapped
		return wire.Object{}, fmt.Errorf("%w: it cannot be sent", fault.ErrReleased)
	default:
		return wire.Object{ID: t.ID, Flags: wire.IsHandle}, nil
	}
}

// tag is lane.Config's.
func (s *Session) tag(entry parcel.Object) wire.Tag {
	o, _ := s.describe(entry) // what cannot be sent has no tag, and pack then says why
	return o.Tag()
}

// attachments are what has come ahead of a message from the broker.
type attachments struct {
	objects []parcel.Object
	fds     []int
	lost    error
}

// unpack puts the parcel of m in a, which must be freed even after an error. If free is not 0, that
// gives the parcel back to the broker under this number.
func (s *Session) unpack(m *wire.Message, with attachments, a *parcelmem.Arrival, free uint64) error {
	a.Home, a.Objects, a.FDs = &s.home, with.objects, with.fds
	if free != 0 {
		a.Owe((*bufferKeeper)(s), free)
	}
	size, buffer := int(m.Size), s.link.Buffer
	if with.lost != nil {
		return a.Lost(with.lost)
	}
	if err := s.home.CheckSize(size, m.Op == wire.OpReply, m.Flags&wire.IsError != 0); err != nil {
		return err
	}
	switch end := int(m.Offset) + size; {
	case m.Flags&wire.Spilled != 0 && len(a.FDs) > 0:
		a.SetSpilled(size)
	case m.Flags&wire.Spilled != 0 || end > len(buffer):
		return fmt.Errorf("%w: a parcel of %d bytes at %d in a buffer of %d", fault.ErrProtocol, size, m.Offset, len(buffer))
	case size > 0:
		s.link.Memory.Hold()
		a.Owe((*bufferKeeper)(s), 0)
		a.Data = buffer[m.Offset:end:end]
	}
	return nil
}

// A bufferKeeper takes back a parcel in the receive buffer by its number, or with 0 a use of the memory.
type bufferKeeper Session

func (s *bufferKeeper) TakeBack(number uint64) {
	if number == 0 {
		s.link.Memory.Release()
	} else {
		s.link.Post(&wire.Message{Op: wire.OpFree, ID: number})
	}
}
