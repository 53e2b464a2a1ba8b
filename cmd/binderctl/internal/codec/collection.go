package codec

import (
	"encoding/base64"
	"fmt"
	"math"

	"github.com/gobinder/gobinder/aidl/schema"
)

// isPacked reports whether an array of elem has one byte to an element.
func isPacked(elem schema.Type, types map[string]schema.Definition) bool {
	return elem.Kind == schema.Byte || elem.Kind == schema.Uint8 || elem.Kind == schema.Enum && types[elem.Name].Backing == schema.Byte
}

func checkSize(t schema.Type, n int) error {
	if t.Size > 0 && n != t.Size {
		return fmt.Errorf("got %d elements, want %d", n, t.Size)
	}
	return nil
}

func (e *encoder) array(t schema.Type, v any) error {
	if t.Elem != nil && t.Elem.Kind == schema.Byte {
		data, err := byteArray(v)
		if err != nil {
			return err
		}
		e.p.WriteBytes(data)
		return checkSize(t, len(data))
	}
	list, err := as[[]any](v, "an array")
	if err != nil {
		return err
	}
	if err := checkSize(t, len(list)); err != nil {
		return err
	}
	switch {
	case t.Elem == nil:
		values, err := each(list, func(v any) (any, error) { return tagged(v, schema.Map) })
		e.p.WriteList(values)
		return err
	case isPacked(*t.Elem, e.types):
		data, err := each(list, func(v any) (byte, error) {
			if t.Elem.Kind == schema.Uint8 {
				n, err := unsigned(v, 8)
				return byte(n), err
			}
			n, err := enumerator(e.types[t.Elem.Name], v)
			return byte(n), err
		})
		e.p.WriteBytes(data)
		return err
	}
	e.p.WriteInt32(int32(len(list)))
	for i, v := range list {
		if err := e.value(*t.Elem, v); err != nil {
			return inElement(i, err)
		}
	}
	return nil
}

// each converts the elements of list. The result is not nil, which a parcel would take for null.
func each[E, T any](list []E, convert func(E) (T, error)) ([]T, error) {
	out := make([]T, len(list))
	for i, v := range list {
		var err error
		if out[i], err = convert(v); err != nil {
			return nil, inElement(i, err)
		}
	}
	return out, nil
}

// byteArray takes base64, or numbers with or without a sign.
func byteArray(v any) ([]byte, error) {
	switch v := v.(type) {
	case string:
		if data, err := base64.StdEncoding.DecodeString(v); err == nil {
			return data, nil
		}
	case []any:
		return each(v, func(v any) (byte, error) {
			n, err := integerIn(v, math.MinInt8, math.MaxUint8)
			return byte(n), err
		})
	}
	return nil, mismatch(v, "base64 or an array of numbers")
}

func (e *encoder) dictionary(t schema.Type, v any) error {
	if t.Elem == nil {
		members, err := taggedMembers(v, schema.Map)
		raw := make(map[any]any, len(members))
		for key, value := range members {
			raw[key] = value
		}
		e.p.WriteMap(raw)
		return err
	}
	object, err := as[map[string]any](v, "an object")
	if err != nil {
		return err
	}
	e.p.WriteInt32(int32(len(object)))
	for _, key := range sortedKeys(object) {
		e.p.WriteString(key)
		if err := e.value(*t.Elem, object[key]); err != nil {
			return inMember(key, err)
		}
	}
	return nil
}
