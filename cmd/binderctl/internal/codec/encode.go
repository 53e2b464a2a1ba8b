package codec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// An encoder writes JSON values to a request. After an error the request is of no use.
type encoder struct {
	ctx   context.Context
	p     *parcel.Parcel
	types map[string]schema.Definition
	find  Finder

	depth    int // of parcelables and unions
	defaults int // values made up so far for fields that were left out
}

func (e *encoder) value(t schema.Type, v any) error {
	if v == nil && t.Nullable && t.Kind != schema.Holder {
		return e.null(t)
	}
	return cmp.Or(e.present(t, v), e.p.Err())
}

func (e *encoder) null(t schema.Type) error {
	switch t.Kind {
	case schema.String, schema.Array, schema.List, schema.Map, schema.Blob, schema.Binary:
		e.p.WriteNull()
	case schema.Binder:
		binder.WriteObject(e.p, nil)
	default:
		e.p.WriteBool(false) // the marker
	}
	return e.p.Err()
}

func (e *encoder) present(t schema.Type, v any) error {
	switch t.Kind {
	case schema.Array, schema.List:
		return e.array(t, v)
	case schema.Binary:
		data, err := byteArray(v)
		e.p.WriteBytes(data)
		return err
	case schema.Map:
		if t.Key != nil {
			return e.numberedMap(t, v)
		}
		return e.dictionary(t, v)
	case schema.Parcelable:
		return e.nested(func() error { return e.parcelable(t.Name, v) })
	case schema.Union:
		return e.nested(func() error { return e.union(t.Name, v) })
	case schema.Enum:
		n, err := enumerator(e.types[t.Name], v)
		e.integer(e.types[t.Name].Backing, n)
		return err
	case schema.Bundle, schema.PersistableBundle:
		bundle, err := taggedMembers(v, t.Kind)
		if t.Kind == schema.Bundle {
			parcel.Write(e.p, parcel.Bundle(bundle))
		} else {
			parcel.Write(e.p, parcel.PersistableBundle(bundle))
		}
		return err
	case schema.Binder:
		return e.object(v)
	case schema.FileDescriptor, schema.ParcelFileDescriptor:
		return e.file(t.Kind, v)
	case schema.Blob:
		return e.blob(v)
	case schema.Holder:
		return errors.New("a ParcelableHolder can only be empty, since the interface does not describe what it holds")
	case schema.Opaque:
		return handWritten(t)
	}
	return e.scalar(t.Kind, v)
}

func handWritten(t schema.Type) error {
	return fmt.Errorf("%s is a hand-written parcelable, whose form only its own code knows", t.Name)
}

// integerBits is the width of each integer type.
var integerBits = map[schema.Kind]int{schema.Byte: 8, schema.Int: 32, schema.Long: 64}

func (e *encoder) scalar(kind schema.Kind, v any) error {
	switch kind {
	case schema.Boolean:
		b, err := as[bool](v, "true or false")
		e.p.WriteBool(b)
		return err
	case schema.Uint8, schema.Uint16, schema.Uint32:
		n, err := unsigned(v, unsignedBits[kind])
		e.p.WriteUint32(uint32(n))
		return err
	case schema.Uint64:
		n, err := unsigned(v, 64)
		e.p.WriteUint64(n)
		return err
	case schema.Duration:
		d, err := duration(v)
		e.p.WriteDuration(d)
		return err
	case schema.Time:
		t, err := instant(v)
		e.p.WriteTime(t)
		return err
	case schema.Char:
		c, err := char(v)
		e.p.WriteChar(c)
		return err
	case schema.Float:
		f, err := float(v, 32)
		e.p.WriteFloat32(float32(f))
		return err
	case schema.Double:
		f, err := float(v, 64)
		e.p.WriteFloat64(f)
		return err
	case schema.String:
		s, err := utf8String(v)
		e.p.WriteString(s)
		return err
	case schema.CharSequence:
		s, err := utf8String(v)
		e.p.WriteCharSequence(s)
		return err
	}
	n, err := integer(v, integerBits[kind])
	e.integer(kind, n)
	return err
}

func (e *encoder) integer(kind schema.Kind, n int64) {
	if kind == schema.Long {
		e.p.WriteInt64(n)
	} else {
		e.p.WriteInt32(int32(n))
	}
}

// enumerator takes a number or a name, which may be in another case if that leaves no doubt.
func enumerator(def schema.Definition, v any) (int64, error) {
	var alike []int64
	name, isName := v.(string)
	for _, known := range def.Enumerators {
		switch {
		case !isName:
		case name == known.Name:
			return known.Value, nil
		case strings.EqualFold(name, known.Name):
			alike = append(alike, known.Value)
		}
	}
	if len(alike) == 1 {
		return alike[0], nil
	}
	n, err := integer(v, integerBits[def.Backing])
	if err != nil {
		return 0, fmt.Errorf("%w or one of %s", err, choices(def.Enumerators, func(e schema.Enumerator) string { return e.Name }))
	}
	return n, nil
}

// nested writes the marker of a parcelable or union, and then its body.
func (e *encoder) nested(body func() error) error {
	if e.depth >= parcel.MaxDepth {
		return errTooDeep
	}
	e.depth++
	defer func() { e.depth-- }()
	e.p.WriteBool(true)
	return body()
}

var errTooDeep = fmt.Errorf("values are nested more than %d deep", parcel.MaxDepth)

func (e *encoder) parcelable(name string, v any) error {
	def := e.types[name]
	given, err := as[map[string]any](v, "an object with fields of "+name)
	if err != nil {
		return err
	}
	for _, key := range sortedKeys(given) {
		if _, err := fieldIndex(name, def, key); err != nil {
			return err
		}
	}
	body := e.p.BeginBody()
	for _, f := range def.Fields {
		v, ok := given[f.Name]
		switch {
		case f.Type.Kind == schema.Holder && v == nil:
			e.p.WriteHolder(parcel.Holder{}, stability(def))
		case ok:
			err = e.value(f.Type, v)
		default:
			err = e.defaultField(f)
		}
		if err != nil {
			return inMember(f.Name, err)
		}
	}
	e.p.EndBody(body)
	return nil
}

func stability(def schema.Definition) parcel.Stability {
	if def.Vintf {
		return parcel.StabilityVINTF
	}
	return parcel.StabilityLocal
}

func (e *encoder) union(name string, v any) error {
	def := e.types[name]
	key, value, ok := single(v)
	if !ok {
		return mismatch(v, "an object with just one of "+fieldNames(def))
	}
	i, err := fieldIndex(name, def, key)
	if err != nil {
		return err
	}
	e.p.WriteInt32(int32(i))
	return inMember(key, e.value(def.Fields[i].Type, value))
}

func fieldIndex(name string, def schema.Definition, field string) (int, error) {
	i := slices.IndexFunc(def.Fields, func(f schema.Field) bool { return f.Name == field })
	if i < 0 {
		return 0, fmt.Errorf("%s has no field %q; its fields are %s", name, field, fieldNames(def))
	}
	return i, nil
}

func fieldNames(def schema.Definition) string {
	return choices(def.Fields, func(f schema.Field) string { return f.Name })
}

func (e *encoder) object(v any) error {
	key, value, _ := single(v)
	name, ok := value.(string)
	if key != "service" || !ok {
		return mismatch(v, `{"service": NAME}`)
	}
	obj, err := e.find(e.ctx, name)
	binder.WriteObject(e.p, obj)
	return err
}

// fileModes has none that truncates, so that a call that then fails has cost nothing.
var fileModes = map[string]int{"read": os.O_RDONLY, "append": os.O_WRONLY | os.O_APPEND | os.O_CREATE}

func (e *encoder) file(kind schema.Kind, v any) error {
	key, value, _ := single(v)
	mode, known := fileModes[key]
	path, ok := value.(string)
	if !known || !ok {
		return mismatch(v, `{"read": PATH} or {"append": PATH}`)
	}
	f, err := os.OpenFile(path, mode, 0o666)
	if err != nil {
		return err
	}
	if kind == schema.FileDescriptor {
		e.p.WriteFile(f)
	} else {
		e.p.WriteParcelFile(f)
	}
	return f.Close()
}
