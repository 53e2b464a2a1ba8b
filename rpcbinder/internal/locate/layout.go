package locate

import (
	"slices"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/parcelrefs"
	"github.com/gobinder/gobinder/parcel"
)

// A Layout is what a method's types say about one parcel. Each byte is in an object or descriptor, is plain data,
// or is vague: the types do not tell. In the zero Layout all are vague.
type Layout struct {
	sites []place // without indexes
	known []span  // in order; the rest is vague
}

type span struct{ start, end int }

func (l Layout) isVague(at int) bool {
	i, _ := slices.BinarySearchFunc(l.known, at+1, func(s span, at int) int { return s.end - at })
	return i == len(l.known) || at < l.known[i].start
}

func (l Layout) may(at int, kind parcelrefs.Kind) bool {
	return l.isVague(at) || has(l.sites, at, kind)
}

// Request returns the layout of a request for the method of in that has code.
func Request(data []byte, in *schema.Interface, code uint32) Layout {
	return walk(data, in, code, func(w *walker, m schema.Method) {
		w.text(2) // the receiver reads no further unless it is the right token
		for _, a := range m.Args {
			if a.Direction != schema.Out {
				w.value(a.Type)
			} else if a.Type.Kind == schema.Array && a.Type.Size == 0 {
				w.int()
			}
		}
	})
}

// Reply is Request for the method's reply.
func Reply(data []byte, in *schema.Interface, code uint32) Layout {
	return walk(data, in, code, func(w *walker, m schema.Method) {
		if w.int() != 0 { // an exception
			return
		}
		if m.Result != nil {
			w.value(*m.Result)
		}
		for _, a := range m.Args {
			if a.Direction != schema.In {
				w.value(a.Type)
			}
		}
	})
}

func walk(data []byte, in *schema.Interface, code uint32, read func(*walker, schema.Method)) Layout {
	i := slices.IndexFunc(in.Methods, func(m schema.Method) bool { return m.Code == code })
	if i < 0 {
		return Layout{}
	}
	w := walker{data: data, types: in.Types, end: len(data)}
	read(&w, in.Methods[i])
	w.jump(len(data))
	return w.Layout
}

// A walker steps through values as their reader would. Where it cannot, it is lost until the end of the
// parcelable that it is in.
type walker struct {
	Layout
	data  []byte
	types map[string]schema.Definition

	start, at, end int // of the known run in hand; of the next value; of the innermost parcelable
	depth          int
	lost           bool
}

// jump leaves all up to an offset vague.
func (w *walker) jump(to int) {
	if to > w.at || to == len(w.data) {
		w.known = append(w.known, span{w.start, w.at})
		w.start, w.at = to, to
	}
}

// skip passes n bytes and their filler, and reports whether they were there.
func (w *walker) skip(n int) bool {
	if n = (n + word - 1) &^ (word - 1); n < 0 || n > w.end-w.at {
		w.lost = true
	}
	if !w.lost {
		w.at += n
	}
	return !w.lost
}

// int returns 0 once the walker is lost.
func (w *walker) int() int {
	if !w.skip(word) {
		return 0
	}
	return int(int32(wordAt(w.data, w.at-word)))
}

func (w *walker) site(kind parcelrefs.Kind) {
	if at := w.at; w.skip(kind.Size()) {
		w.sites = append(w.sites, place{At: uint32(at), Kind: kind})
	}
}

// text passes a string with units of the given size.
func (w *walker) text(unit int) {
	if n := w.int(); n >= 0 {
		w.skip((n + 1) * unit)
	}
}

func (w *walker) value(t schema.Type) {
	switch t.Kind {
	case schema.Boolean, schema.Byte, schema.Char, schema.Int, schema.Float, schema.Uint8, schema.Uint16, schema.Uint32:
		w.skip(word)
	case schema.Long, schema.Double, schema.Uint64, schema.Duration:
		w.skip(2 * word)
	case schema.Enum:
		w.value(schema.Type{Kind: w.types[t.Name].Backing})
	case schema.String:
		w.text(2)
	case schema.Binary:
		w.skip(max(w.int(), 0))
	case schema.Binder:
		if w.at+word <= w.end && wordAt(w.data, w.at) == 0 {
			w.skip(2 * word) // null
		} else {
			w.site(parcelrefs.Object)
		}
	case schema.FileDescriptor:
		w.site(parcelrefs.Descriptor)
	case schema.Blob:
		w.blob()
	case schema.Array, schema.List, schema.Map:
		w.collection(t)
	default:
		if w.int() != 0 {
			w.marked(t)
		}
	}
}

// marked passes what follows the marker of a value that is not null.
func (w *walker) marked(t schema.Type) {
	if w.depth++; w.depth > parcel.MaxDepth {
		w.lost = true
	}
	switch fields := w.types[t.Name].Fields; t.Kind {
	case schema.Time:
		w.skip(4 * word)
	case schema.CharSequence:
		w.plainText()
	case schema.ParcelFileDescriptor:
		hasChannel := w.int() != 0
		if w.site(parcelrefs.Descriptor); hasChannel {
			w.site(parcelrefs.Descriptor)
		}
	case schema.Parcelable:
		w.parcelable(fields)
	case schema.Union:
		if tag := w.int(); tag >= 0 && tag < len(fields) && !w.lost {
			w.value(fields[tag].Type)
		} else {
			w.lost = true
		}
	case schema.Holder:
		w.int() // its stability
		w.held()
	case schema.Bundle, schema.PersistableBundle:
		w.bundle()
	default:
		w.lost = true
	}
	w.depth--
}

func (w *walker) parcelable(fields []schema.Field) {
	size, outer := w.int(), w.end
	end := w.at - word + size
	if w.lost || size < word || size%word != 0 || end > outer {
		w.lost = true
		return
	}
	w.end = end
	for i := 0; i < len(fields) && w.at < end && !w.lost; i++ {
		w.value(fields[i].Type)
	}
	w.jump(end) // over what it lost its way in, or a newer writer's fields
	w.end, w.lost = outer, false
}

// repeat runs step, which passes at least a word, n times.
func (w *walker) repeat(n int, step func()) {
	for ; n > 0 && !w.lost; n-- {
		step()
	}
}

func (w *walker) collection(t schema.Type) {
	n := w.int()
	if t.Kind != schema.Map && t.Elem != nil && w.isPacked(*t.Elem) {
		w.skip(max(n, 0))
		return
	}
	w.repeat(n, func() {
		switch {
		case t.Kind != schema.Map:
		case t.Key != nil:
			w.value(*t.Key)
		case t.Elem != nil:
			w.text(2)
		default:
			w.tagged()
		}
		if t.Elem != nil {
			w.value(*t.Elem)
		} else {
			w.tagged()
		}
	})
}

func (w *walker) isPacked(t schema.Type) bool {
	return t.Kind == schema.Byte || t.Kind == schema.Uint8 || t.Kind == schema.Enum && w.types[t.Name].Backing == schema.Byte
}

func (w *walker) blob() {
	size := w.int()
	if size < 0 {
		return
	}
	kind := blobmem.Kind(w.int())
	if kind == blobmem.Inline {
		w.skip(size)
	}
	for range kind.Descriptors() {
		w.site(parcelrefs.Descriptor)
	}
}
