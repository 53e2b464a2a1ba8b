package parcel

import "reflect"

// MaxDepth is how deeply parcelables, lists, maps and bundles may nest, on reading and on writing.
const MaxDepth = 256

// A Parcelable writes and reads its own body, and reports failure with [Parcel.Fail] or
// [Parcel.Malformed]. For a nested parcelable it calls [Parcel.WriteParcelable],
// [Parcel.ReadParcelable] or one of their generic forms, which enforce [MaxDepth].
type Parcelable interface {
	WriteParcel(*Parcel)
	ReadParcel(*Parcel)
}

// Pointer is satisfied by *T when that is a Parcelable. It is always inferred.
type Pointer[T any] interface {
	*T
	Parcelable
}

// WriteParcelable writes a marker and the body of v, or null for nil.
func (p *Parcel) WriteParcelable(v Parcelable) {
	present := !isNil(v)
	p.WriteBool(present)
	if present {
		p.writeNested(v)
	}
}

// ReadParcelable reads a marker and then a body into v. Null is an error.
func (p *Parcel) ReadParcelable(v Parcelable) {
	if p.ReadBool() {
		p.readNested(v)
	} else {
		p.failNull("a parcelable")
	}
}

// Write is [Parcel.WriteParcelable] in the form that [WriteSlice] and [WriteStringMap] take.
func Write[T any, P Pointer[T]](p *Parcel, v T) { p.WriteParcelable(P(&v)) }

// Read returns a parcelable that may not be null.
func Read[T any, P Pointer[T]](p *Parcel) T {
	var v T
	p.ReadParcelable(P(&v))
	return v
}

// WriteNullable writes a parcelable, or null for nil.
func WriteNullable[T any, P Pointer[T]](p *Parcel, v *T) { p.WriteParcelable(P(v)) }

// ReadNullable reads a parcelable, or nil for null.
func ReadNullable[T any, P Pointer[T]](p *Parcel) *T {
	if !p.ReadBool() {
		return nil
	}
	v, mark := new(T), p.filesGiven()
	if p.readNested(P(v)); p.Err() != nil {
		p.dropFiles(mark)
		return nil
	}
	return v
}

// WriteParcelables writes an array of parcelables without copying them, or null for nil.
func WriteParcelables[T any, P Pointer[T]](p *Parcel, s []T) {
	writeElements(p, s, func(v *T) { p.WriteParcelable(P(v)) })
}

// ReadParcelables reads an array of parcelables in place, or nil for null. A null element is an
// error.
func ReadParcelables[T any, P Pointer[T]](p *Parcel) []T {
	return readElements(p, func(v *T) { p.ReadParcelable(P(v)) })
}

// A Body is a sized run of fields that is being written or read. The size lets a reader skip the
// fields of a newer writer, and notice those that an older one lacks.
type Body struct {
	offset int // of the size when writing, of the end when reading
}

// BeginBody starts writing a body.
func (p *Parcel) BeginBody() Body {
	s := p.live()
	if s.bodies++; s.bodies > MaxDepth {
		p.invalid(tooDeep, MaxDepth)
	}
	b := Body{len(s.data)}
	p.WriteInt32(0)
	return b
}

// EndBody finishes the body that BeginBody started.
func (p *Parcel) EndBody(b Body) {
	s := p.live()
	s.bodies--
	p.patch(b.offset, len(s.data)-b.offset)
}

// EnterBody starts reading a body. Ask [Parcel.More] before each field.
func (p *Parcel) EnterBody() Body {
	s := p.live()
	if s.bodies++; s.bodies > MaxDepth {
		p.Malformed(tooDeep, MaxDepth)
	}
	return Body{p.endOf("a parcelable", int(p.ReadInt32())-word)}
}

// More reports whether b has another field. It is false after a failure.
func (p *Parcel) More(b Body) bool { return p.live().pos < b.offset && p.Err() == nil }

// LeaveBody skips the rest of the body that EnterBody started. To have read past its end is an
// error.
func (p *Parcel) LeaveBody(b Body) {
	st := p.live()
	st.bodies--
	switch {
	case st.err != nil:
	case st.pos > b.offset || b.offset > len(st.data):
		p.Malformed("a parcelable's fields run past its end at byte %d", b.offset)
	default:
		st.pos = b.offset
	}
}

// endOf returns where the next size bytes end, or 0 on failure.
func (p *Parcel) endOf(what string, size int) int {
	if size < 0 || size%word != 0 || size > p.Remaining() {
		p.Malformed("%s claims %d bytes, not a multiple of %d from 0 to the %d that remain", what, size, word, p.Remaining())
		return 0
	}
	return p.live().pos + size
}

// expectEnd checks that a value filled exactly the length that it claimed.
func (p *Parcel) expectEnd(what string, end int) {
	if p.live().pos != end {
		p.Malformed("%s claims to end at byte %d", what, end)
	}
}

const tooDeep = "values are nested more than %d deep"

// descend opens a level of nesting, unless the parcel has failed or fail reports that it is one
// too many. The caller closes it by lowering the depth.
func (p *Parcel) descend(fail func(*Parcel, string, ...any)) bool {
	s := p.live()
	if s.depth >= MaxDepth {
		fail(p, tooDeep, MaxDepth)
	}
	if s.err != nil {
		return false
	}
	s.depth++
	return true
}

func (p *Parcel) writeNested(v Parcelable) {
	if p.descend((*Parcel).invalid) {
		v.WriteParcel(p)
		p.live().depth--
	}
}

func (p *Parcel) readNested(v Parcelable) {
	if p.descend((*Parcel).Malformed) {
		v.ReadParcel(p)
		p.live().depth--
	}
}

// isNil also sees a nil pointer inside an interface.
func isNil(v any) bool {
	r := reflect.ValueOf(v)
	return v == nil || r.Kind() == reflect.Pointer && r.IsNil()
}
