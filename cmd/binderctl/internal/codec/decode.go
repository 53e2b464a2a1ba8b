package codec

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// maxShown bounds the JSON for one reply, which long names and deep nesting can make far larger
// than the reply itself.
const maxShown = 256 << 20

// A decoder turns a reply into JSON text as it reads, which keeps fields in their order.
type decoder struct {
	ctx   context.Context
	p     *parcel.Parcel
	types map[string]schema.Definition

	out   *bytes.Buffer
	depth int // of parcelables and unions
	level int // of JSON's brackets
	shown int // bytes so far, once indented
}

func (d *decoder) document(t schema.Type) (json.RawMessage, error) {
	d.out = new(bytes.Buffer)
	err := d.value(t)
	return d.out.Bytes(), err
}

func (d *decoder) emit(v any) error {
	enc, before := json.NewEncoder(d.out), d.out.Len()
	enc.SetEscapeHTML(false)
	err := enc.Encode(v)
	if d.shown += d.out.Len() - before + 2*d.level; d.shown > maxShown {
		return fmt.Errorf("as JSON it is over the limit of %d bytes", maxShown)
	}
	return cmp.Or(d.p.Err(), err)
}

// sequence emits items between two brackets, for as long as more is true.
func (d *decoder) sequence(brackets string, more func(i int) bool, item func(i int) error) error {
	d.out.WriteByte(brackets[0])
	d.level++
	d.shown += 4 * d.level
	for i := 0; more(i); i++ {
		if i > 0 {
			d.out.WriteByte(',')
		}
		if err := item(i); err != nil {
			return err
		}
	}
	d.level--
	d.out.WriteByte(brackets[1])
	return d.p.Err()
}

func times(n int) func(int) bool { return func(i int) bool { return i < n } }

func (d *decoder) member(name string, value func() error) error {
	if err := d.emit(name); err != nil {
		return err
	}
	d.out.WriteByte(':')
	return inMember(name, value())
}

func (d *decoder) value(t schema.Type) error {
	switch t.Kind {
	case schema.Array, schema.List, schema.Map:
		if t.Key != nil {
			return d.numberedMap(t)
		}
		if t.Elem != nil {
			return d.collection(t.Kind, *t.Elem)
		}
	case schema.Enum:
		def := d.types[t.Name]
		return d.emit(showEnum(def, d.integer(def.Backing)))
	case schema.Parcelable, schema.Union, schema.Opaque:
		return d.nested(t)
	case schema.Blob:
		return d.blob()
	case schema.Holder:
		return fmt.Errorf("%s is outside a parcelable", t)
	}
	return d.emit(Show(d.ctx, d.whole(t.Kind)))
}

// whole reads a value that package parcel can read with no description.
func (d *decoder) whole(kind schema.Kind) any {
	switch p := d.p; kind {
	case schema.Boolean:
		return p.ReadBool()
	case schema.Uint8:
		return p.ReadUint8()
	case schema.Uint16:
		return uint32(p.ReadUint16()) // Show takes a uint16 for a char
	case schema.Uint32:
		return p.ReadUint32()
	case schema.Uint64:
		return p.ReadUint64()
	case schema.Duration:
		return p.ReadDuration().String()
	case schema.Time:
		if t := p.ReadNullableTime(); t != nil {
			return t.Format(time.RFC3339Nano)
		}
		return nil
	case schema.Binary:
		return p.ReadBytes()
	case schema.Char:
		return p.ReadChar()
	case schema.Float:
		return p.ReadFloat32()
	case schema.Double:
		return p.ReadFloat64()
	case schema.String:
		return p.ReadNullableString()
	case schema.CharSequence:
		return p.ReadNullableCharSequence()
	case schema.List:
		return p.ReadList()
	case schema.Map:
		return p.ReadMap()
	case schema.Bundle, schema.PersistableBundle:
		if !p.ReadBool() {
			return nil
		}
		return p.ReadBundle()
	case schema.Binder:
		return binder.ReadObject(p)
	case schema.FileDescriptor:
		return p.ReadFile()
	case schema.ParcelFileDescriptor:
		return p.ReadParcelFile()
	}
	return d.integer(kind)
}

func (d *decoder) integer(kind schema.Kind) int64 {
	switch kind {
	case schema.Byte:
		return int64(d.p.ReadInt8())
	case schema.Int:
		return int64(d.p.ReadInt32())
	}
	return d.p.ReadInt64()
}

func showEnum(def schema.Definition, n int64) any {
	for _, known := range def.Enumerators {
		if known.Value == n {
			return known.Name
		}
	}
	return n
}

func (d *decoder) collection(kind schema.Kind, elem schema.Type) error {
	if kind != schema.Map && isPacked(elem, d.types) {
		data := d.p.ReadBytes()
		if data == nil || elem.Kind == schema.Byte {
			return d.emit(data)
		}
		return d.sequence("[]", times(len(data)), func(i int) error {
			if elem.Kind == schema.Uint8 {
				return d.emit(data[i])
			}
			return d.emit(showEnum(d.types[elem.Name], int64(int8(data[i]))))
		})
	}
	n := d.p.ReadCount()
	switch {
	case n < 0:
		return d.emit(nil)
	case kind == schema.Map:
		return d.sequence("{}", times(n), func(int) error {
			return d.member(d.p.ReadString(), func() error { return d.value(elem) })
		})
	}
	return d.sequence("[]", times(n), func(i int) error { return inElement(i, d.value(elem)) })
}

func (d *decoder) nested(t schema.Type) error {
	switch {
	case !d.p.ReadBool():
		return d.emit(nil)
	case t.Kind == schema.Opaque:
		return handWritten(t)
	case d.depth >= parcel.MaxDepth:
		return errTooDeep
	}
	d.depth++
	defer func() { d.depth-- }()
	def := d.types[t.Name]
	if t.Kind == schema.Union {
		tag := int(d.p.ReadInt32())
		if tag < 0 || tag >= len(def.Fields) {
			return fmt.Errorf("union %s has tag %d, want 0 to %d", t.Name, tag, len(def.Fields)-1)
		}
		return d.sequence("{}", times(1), func(int) error { return d.field(def, tag) })
	}
	body := d.p.EnterBody()
	more := func(i int) bool { return i < len(def.Fields) && d.p.More(body) }
	if err := d.sequence("{}", more, func(i int) error { return d.field(def, i) }); err != nil {
		return err
	}
	d.p.LeaveBody(body)
	return d.p.Err()
}

func (d *decoder) field(def schema.Definition, i int) error {
	f := def.Fields[i]
	return d.member(f.Name, func() error {
		if f.Type.Kind == schema.Holder {
			return d.emit(Show(d.ctx, d.p.ReadHolder(stability(def))))
		}
		return d.value(f.Type)
	})
}
