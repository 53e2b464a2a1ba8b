package parcel

import (
	"errors"
	"fmt"
)

// Named is a Parcelable that can travel where the reader does not know what type to expect: in a
// [Holder] or as a tagged value.
type Named interface {
	Parcelable
	// ParcelableName returns the type's qualified name, such as "com.example.Book".
	ParcelableName() string
}

// ErrWrongType is an attempt to decode a held value as a type that it is not.
var ErrWrongType = errors.New("parcel: wrong type")

// Stability says whether a [Holder] is a field of a @VintfStability parcelable. Writer and reader
// must agree on it.
type Stability int32

// The stabilities of a Holder.
const (
	StabilityLocal Stability = iota
	StabilityVINTF
)

// A Holder is Android's ParcelableHolder: one named parcelable, kept as bytes until it is asked
// for. A process that does not know the type forwards it unchanged, with the objects and
// descriptors inside it. A parcelable that arrives as a tagged value is a Holder too.
//
// The zero value is empty. A Holder outlives the parcel that it came from. Its copies share its
// descriptors, which stay open until Close or garbage collection.
type Holder struct {
	name  string
	value opaque // the name and then the body; no data if empty
}

// Name returns the name of the held type, or "" if h is empty.
func (h Holder) Name() string { return h.name }

// Set makes h hold v as it is now, with duplicates of its files. Nil empties h.
func (h *Holder) Set(v Named) error { return h.set(v, 0) }

func (h *Holder) set(v Named, depth int16) error {
	if isNil(v) {
		*h = Holder{}
		return nil
	}
	value, err := encodeOpaque(depth, func(p *Parcel) { p.writeNamed(v) })
	if err == nil {
		*h = Holder{v.ParcelableName(), value}
	}
	return err
}

// Get decodes the held value into v, and reports false if h is empty. A value of another type is
// [ErrWrongType]. Each call gives v its own duplicates of any files.
func (h Holder) Get(v Named) (bool, error) {
	if len(h.value.data) == 0 {
		return false, nil
	}
	err := h.value.decode(func(p *Parcel) { p.readNamed(v) })
	return err == nil, err
}

// Close closes the descriptors inside h, if there are any.
func (h Holder) Close() error { return h.value.close() }

// WriteHolder writes a ParcelableHolder field.
func (p *Parcel) WriteHolder(h Holder, s Stability) {
	p.WriteBool(true)
	p.WriteInt32(int32(s))
	p.writeOpaque(h.value)
}

// ReadHolder reads a ParcelableHolder field.
func (p *Parcel) ReadHolder(s Stability) Holder {
	if !p.ReadBool() {
		p.failNull("a ParcelableHolder")
	}
	if got := Stability(p.ReadInt32()); got != s {
		p.Malformed("a ParcelableHolder has stability %d, not %d", got, s)
	}
	return p.readHeld()
}

func (p *Parcel) readHeld() Holder {
	value := p.readOpaque()
	head := Parcel{s: &state{data: value.data}}
	if len(value.data) == 0 || head.SkipNull() {
		_ = value.close() // an empty holder has no use for descriptors
		return Holder{}
	}
	name := head.ReadString()
	if head.Err() != nil {
		_ = value.close()
		p.Malformed("the name of a held value: %w", head.Err())
		return Holder{}
	}
	return Holder{name, value}
}

func (p *Parcel) writeNamed(v Named) {
	p.WriteString(v.ParcelableName())
	p.writeNested(v)
}

func (p *Parcel) readNamed(v Named) {
	if got, want := p.ReadString(), v.ParcelableName(); got != want {
		p.Fail(fmt.Errorf("%w: the value is a %q, not a %q", ErrWrongType, shorten(got), want))
	}
	p.readNested(v)
}

// A ParcelableArray is Java's Parcelable[] as a tagged value. Its elements have no lengths, so it
// is kept whole, on the same terms as a [Holder]. The zero value is null.
type ParcelableArray struct{ value opaque }

// NewParcelableArray returns an array of the elements as they are now. A nil one is null.
func NewParcelableArray(elements ...Named) (ParcelableArray, error) {
	value, err := encodeOpaque(0, func(p *Parcel) {
		WriteSlice(p, OrEmpty(elements), func(p *Parcel, v Named) {
			if isNil(v) {
				p.WriteNull()
			} else {
				p.writeNamed(v)
			}
		})
	})
	return ParcelableArray{value}, err
}

// Decode returns the elements. For each that is not null it calls create, which returns a new
// value of the named type, or nil to fail with [ErrWrongType].
func (a ParcelableArray) Decode(create func(name string) Named) (elements []Named, err error) {
	if len(a.value.data) == 0 {
		return nil, nil
	}
	err = a.value.decode(func(p *Parcel) {
		elements = ReadSlice(p, func(p *Parcel) Named {
			name := p.ReadNullableString()
			if name == nil {
				return nil
			}
			v := create(*name)
			if isNil(v) {
				p.Fail(fmt.Errorf("%w: an element is of the unknown type %q", ErrWrongType, shorten(*name)))
			}
			p.readNested(v)
			return v
		})
	})
	return elements, err
}

// Close closes the descriptors inside a, if there are any.
func (a ParcelableArray) Close() error { return a.value.close() }
