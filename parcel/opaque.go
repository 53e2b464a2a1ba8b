package parcel

import (
	"errors"
	"os"
	"slices"

	"github.com/gobinder/gobinder/internal/parcelrefs"
)

// opaque is a run of values kept as bytes, so that it can be passed on by a process that cannot
// decode it. It never changes once made.
//
// Nobody can find the references inside such bytes to renumber them, so they count from the
// start of the run's own tables. On the wire, a run with any references ends in a trailer that
// says which part of the enclosing tables is its own: first object, objects, first descriptor,
// descriptors. The low bit of its length, otherwise always clear, announces that trailer. RPC Binder
// lists the references instead, so there it has none.
type opaque struct {
	data    []byte
	objects []Object
	files   []*os.File
	depth   int16 // at which it was read, so that decoding in stages cannot evade MaxDepth
	places  []place
	origin  origin
}

const (
	hasTrailer  = 1
	trailerSize = 4 * word
)

// encodeOpaque keeps whatever write writes, which starts at the given depth.
func encodeOpaque(depth int16, write func(*Parcel)) (opaque, error) {
	p := &Parcel{s: &state{depth: depth}}
	defer p.Release()
	if write(p); p.Err() != nil {
		return opaque{}, p.Err()
	}
	o := opaque{data: p.live().data, objects: p.objects(), files: p.takeFiles(0, len(p.fds()))}
	if t := p.s.tables; t != nil {
		o.places = slices.Clone(t.places)
	}
	return o, nil
}

// decode runs read over the kept values. It can be repeated: read gets duplicates of the files.
func (o opaque) decode(read func(*Parcel)) error {
	t := &tables{objects: slices.Clip(o.objects), places: slices.Clone(o.places), origin: o.origin}
	p := &Parcel{s: &state{data: o.data, tables: t, depth: o.depth, readOnly: true}}
	defer p.Release()
	for _, f := range o.files {
		p.keepFile(f)
	}
	read(p)
	return p.Err()
}

func (o opaque) close() error {
	var errs []error
	for _, f := range o.files {
		if err := f.Close(); !errors.Is(err, os.ErrClosed) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func (p *Parcel) writeOpaque(o opaque) {
	if len(o.objects)+len(o.files) == 0 {
		p.WriteInt32(int32(len(o.data)))
		p.writeRaw(o.data)
		return
	}
	start := p.Len() + word
	if p.forRPC() != nil {
		var err error
		o.places, err = complete(o.places, o.data, len(o.objects), len(o.files))
		p.Fail(err)
		p.WriteInt32(int32(len(o.data)))
		p.writeRaw(o.data)
	} else {
		p.note(parcelrefs.Holder, 0)
		p.WriteInt32(int32(len(o.data)+trailerSize) | hasTrailer)
		p.writeRaw(o.data)
		for _, n := range [...]int{len(p.objects()), len(o.objects), len(p.fds()), len(o.files)} {
			p.WriteInt32(int32(n))
		}
	}
	if p.Err() == nil {
		p.own().places = shifted(p.own().places, o.places, start, len(p.objects()), len(p.fds()))
	}
	p.addObjects(o.objects...)
	for _, f := range o.files {
		p.keepFile(f)
	}
}

func (p *Parcel) readOpaque() opaque {
	length := int(p.ReadInt32())
	size := length &^ hasTrailer
	if length&hasTrailer != 0 {
		size -= trailerSize
	}
	if p.endOf("a held value", size); p.Err() != nil {
		return opaque{}
	}
	start := p.live().pos
	data, _ := p.take(size)
	o := opaque{depth: p.live().depth}
	if length&hasTrailer != 0 {
		p.readTrailer(&o, start, size)
	}
	if p.Err() != nil {
		return opaque{}
	}
	o.data = private(data)
	if t := p.s.tables; t != nil && t.rpc && length&hasTrailer == 0 {
		p.takeArrived(&o, start)
	}
	return o
}

// readTrailer takes the references of a run of size bytes from start on.
func (p *Parcel) readTrailer(o *opaque, start, size int) {
	firstObject, objects := int(p.ReadUint32()), int(p.ReadUint32())
	firstFD, fds := int(p.ReadUint32()), int(p.ReadUint32())
	if objects*objectSize+fds*fdSize > size {
		p.Malformed("%d objects and %d descriptors cannot fit in a held value of %d bytes", objects, fds, size)
	}
	if firstObject+objects > len(p.objects()) {
		p.Malformed("a held value wants %d objects from %d on, and the parcel carries %d", objects, firstObject, len(p.objects()))
	}
	if p.checkFDs(firstFD, fds); p.Err() != nil {
		return
	}
	o.objects, o.files = slices.Clone(p.objects()[firstObject:firstObject+objects]), p.takeFiles(firstFD, fds)
	o.places = p.placesIn(start, size, firstObject, firstFD)
}

func (p *Parcel) takeFiles(first, count int) (files []*os.File) {
	for i := range count {
		files = append(files, p.takeFile(first+i))
	}
	return files
}
