package parcel

import (
	"errors"
	"os"
	"slices"
)

// opaque is a run of values kept as bytes, so that it can be passed on by a process that cannot
// decode it. It never changes once made.
//
// Nobody can find the references inside such bytes to renumber them, so they count from the
// start of the run's own tables. On the wire, a run with any references ends in a trailer that
// says which part of the enclosing tables is its own: first object, objects, first descriptor,
// descriptors. The low bit of its length, otherwise always clear, announces that trailer.
type opaque struct {
	data    []byte
	objects []Object
	files   []*os.File
	depth   int16 // at which it was read, so that decoding in stages cannot evade MaxDepth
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
	return opaque{data: p.live().data, objects: p.objects(), files: p.takeFiles(0, len(p.fds()))}, nil
}

// decode runs read over the kept values. It can be repeated: read gets duplicates of the files.
func (o opaque) decode(read func(*Parcel)) error {
	p := &Parcel{s: &state{data: o.data, tables: &tables{objects: o.objects}, depth: o.depth, readOnly: true}}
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
	p.WriteInt32(int32(len(o.data)+trailerSize) | hasTrailer)
	p.writeRaw(o.data)
	for _, n := range [...]int{len(p.objects()), len(o.objects), len(p.fds()), len(o.files)} {
		p.WriteInt32(int32(n))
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
	data, _ := p.take(size)
	o := opaque{depth: p.live().depth}
	if length&hasTrailer != 0 {
		o.objects, o.files = p.readTrailer(size)
	}
	if p.Err() != nil {
		return opaque{}
	}
	o.data = private(data)
	return o
}

// readTrailer takes the references of a run of size bytes.
func (p *Parcel) readTrailer(size int) ([]Object, []*os.File) {
	firstObject, objects := int(p.ReadUint32()), int(p.ReadUint32())
	firstFD, fds := int(p.ReadUint32()), int(p.ReadUint32())
	if objects*objectSize+fds*fdSize > size {
		p.Malformed("%d objects and %d descriptors cannot fit in a held value of %d bytes", objects, fds, size)
	}
	if firstObject+objects > len(p.objects()) {
		p.Malformed("a held value wants %d objects from %d on, and the parcel carries %d", objects, firstObject, len(p.objects()))
	}
	if p.checkFDs(firstFD, fds); p.Err() != nil {
		return nil, nil
	}
	return slices.Clone(p.objects()[firstObject : firstObject+objects]), p.takeFiles(firstFD, fds)
}

func (p *Parcel) takeFiles(first, count int) (files []*os.File) {
	for i := range count {
		files = append(files, p.takeFile(first+i))
	}
	return files
}
