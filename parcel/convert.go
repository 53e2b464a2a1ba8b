package parcel

import (
	"encoding"
	"reflect"
)

// convert undoes standIn: it sets dst, which is zero, to the tagged value v. It reports false if v is
// of another kind, or anything would be lost. A value that has not travelled gives the same result.
func convert(dst reflect.Value, v any, depth int) bool {
	t := dst.Type()
	if from := reflect.TypeOf(v); from == t || from != nil && t.Kind() == reflect.Interface && from.Implements(t) {
		dst.Set(reflect.ValueOf(v))
		return true
	}
	v = standIn(v)
	src, kind := reflect.ValueOf(v), t.Kind()
	switch {
	case depth > 2*MaxDepth: // a pointer and a container on each level
		return false
	case v == nil:
		return kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Slice || kind == reflect.Map
	case src.Type() == t:
		dst.Set(src)
		return true
	case kind == reflect.Pointer:
		dst.Set(reflect.New(t.Elem()))
		return convert(dst.Elem(), v, depth+1)
	case kind == reflect.Struct || encodesItself(t):
		return convertEncoded(dst, v)
	case arrivesAsItself(t):
		return false
	case kind == reflect.Slice || kind == reflect.Array:
		return src.Kind() == reflect.Slice && convertList(dst, src, depth+1)
	case kind == reflect.Map:
		return src.Kind() == reflect.Map && convertMap(dst, src, depth+1)
	case kind == src.Kind() && src.CanConvert(t):
		dst.Set(src.Convert(t))
		return true
	}
	return convertInteger(dst, src)
}

// arrivesAsItself reports whether t is one of Android's types, which no other passes for.
func arrivesAsItself(t reflect.Type) bool {
	switch zero := reflect.Zero(t).Interface(); zero.(type) {
	case []*string, []*CharSequence: // only with a null among them
		return false
	default:
		return reflect.TypeOf(standIn(zero)) == t
	}
}

// convertInteger fills the kinds of integer that Android lacks, from any integer in their range.
func convertInteger(dst, src reflect.Value) bool {
	if !src.CanInt() && !src.CanUint() || encodesItself(src.Type()) {
		return false
	}
	bits := number[uint64](src)
	negative := src.CanInt() && src.Int() < 0
	switch {
	case dst.Kind() == reflect.Int && int64(bits) < 0 == negative && !dst.OverflowInt(int64(bits)):
		dst.SetInt(int64(bits))
	case dst.CanUint() && dst.Kind() != reflect.Uint16 && !negative && !dst.OverflowUint(bits):
		dst.SetUint(bits)
	default:
		return false
	}
	return true
}

func convertList(dst, src reflect.Value, depth int) bool {
	if dst.Kind() == reflect.Array && dst.Len() != src.Len() {
		return false
	}
	// Bytes do not say whether they are signed, so they become no wider number.
	packed, isPacked := src.Interface().([]byte)
	element := plainKind(dst.Type().Elem())
	if isPacked && element != reflect.Int8 && element != reflect.Uint8 {
		return false
	}
	if dst.Kind() == reflect.Slice && !src.IsNil() {
		dst.Set(reflect.MakeSlice(dst.Type(), 0, 0))
	}
	for i := range src.Len() {
		if dst.Kind() == reflect.Slice {
			dst.Grow(1) // not all at once: the elements may be large, and the first may fail
			dst.SetLen(i + 1)
		}
		switch to := dst.Index(i); {
		case isPacked && element == reflect.Int8:
			to.SetInt(int64(int8(packed[i])))
		case isPacked:
			to.SetUint(uint64(packed[i]))
		case !convert(to, src.Index(i).Interface(), depth):
			return false
		}
	}
	return true
}

func convertMap(dst, src reflect.Value, depth int) bool {
	t := dst.Type()
	if !src.IsNil() {
		dst.Set(reflect.MakeMap(t))
	}
	for k, v := range src.Seq2() {
		key, value := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
		if !convert(key, k.Interface(), depth) || !key.Comparable() || !convert(value, v.Interface(), depth) {
			return false
		}
		dst.SetMapIndex(key, value)
	}
	return dst.Len() == src.Len() // else two keys have become one
}

// convertEncoded fills a parcelable, a time or another type that decodes itself.
func convertEncoded(dst reflect.Value, v any) bool {
	to := dst.Addr().Interface()
	if named, ok := to.(Named); ok {
		found, _ := Bundle{"": v}.Parcelable("", named)
		return found
	}
	marshaler, ok := v.(encoding.BinaryMarshaler)
	if !ok {
		return false
	}
	s, err := serialize(encodable(marshaler))
	if err != nil {
		return false
	}
	if s.Name == timeType.String() && timeType.ConvertibleTo(dst.Type()) {
		t, ok := unmarshalTime(s.Data)
		dst.Set(reflect.ValueOf(t).Convert(dst.Type()))
		return ok
	}
	unmarshaler, ok := to.(encoding.BinaryUnmarshaler)
	return ok && s.Name == serialName(to) && unmarshaler.UnmarshalBinary(private(s.Data)) == nil
}
