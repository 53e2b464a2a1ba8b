package parcel

import (
	"encoding"
	"math"
	"os"
	"reflect"
	"slices"
	"time"
)

// Go's types get no tags of their own, because a reader cannot skip a tag that it does not know. Each
// travels as the Android type that holds all of its values, and convert turns that back.

var timeType = reflect.TypeFor[time.Time]()

// standIn returns what v travels as: v itself if it has a tag, or if nothing can stand in for it. The
// elements of a list or map are left as they are.
func standIn(v any) any {
	if isNil(v) {
		return nil
	}
	switch v.(type) {
	case bool, int8, int16, uint16, int32, int64, float32, float64, string, CharSequence, Size, SizeF,
		[]bool, []byte, []int16, []uint16, []int32, []int64, []float32, []float64,
		[]string, []*string, []CharSequence, []*CharSequence,
		[]any, ObjectArray, map[any]any, map[int32]any, map[int32]bool, Bundle, PersistableBundle,
		Holder, ParcelableArray, *os.File, Named, Object, encoding.BinaryMarshaler:
		return v
	}
	r := reflect.ValueOf(v)
	if encodesItself(r.Type()) {
		pointer := reflect.New(r.Type())
		pointer.Elem().Set(r)
		return pointer.Interface()
	}
	switch r.Kind() {
	case reflect.Bool:
		return r.Bool()
	case reflect.String:
		return r.String()
	case reflect.Int8:
		return int8(r.Int())
	case reflect.Int16:
		return int16(r.Int())
	case reflect.Int32:
		return int32(r.Int())
	case reflect.Int, reflect.Int64:
		return r.Int()
	case reflect.Uint8:
		return int32(r.Uint())
	case reflect.Uint16:
		return uint16(r.Uint())
	case reflect.Uint, reflect.Uint32, reflect.Uint64, reflect.Uintptr:
		if r.Uint() > math.MaxInt64 {
			return r.Uint()
		}
		return int64(r.Uint())
	case reflect.Float32:
		return float32(r.Float())
	case reflect.Float64:
		return r.Float()
	case reflect.Slice, reflect.Array:
		return standInList(r)
	case reflect.Map:
		return standInMap(r)
	case reflect.Struct:
		if r.CanConvert(timeType) {
			return r.Convert(timeType).Interface()
		}
	case reflect.Pointer:
		// Only these can lead round in a circle.
		if to := r.Elem(); to.Kind() != reflect.Pointer && to.Kind() != reflect.Interface {
			return standIn(to.Interface())
		}
	}
	return v
}

// encodesItself reports whether a pointer to t has methods that say how it travels.
func encodesItself(t reflect.Type) bool {
	pointer := reflect.PointerTo(t)
	return pointer.Implements(reflect.TypeFor[Named]()) || pointer.Implements(reflect.TypeFor[encoding.BinaryMarshaler]())
}

// plainKind returns t's kind, unless its methods decide how it travels.
func plainKind(t reflect.Type) reflect.Kind {
	if encodesItself(t) {
		return reflect.Invalid
	}
	return t.Kind()
}

// standInList returns an array if Android has one for r's elements, and otherwise a List.
func standInList(r reflect.Value) any {
	switch plainKind(r.Type().Elem()) {
	case reflect.Bool:
		return gather(r, reflect.Value.Bool)
	case reflect.String:
		if r.Type().Elem() == reflect.TypeFor[CharSequence]() {
			return gather(r, func(e reflect.Value) CharSequence { return CharSequence(e.String()) })
		}
		return gather(r, reflect.Value.String)
	case reflect.Int8, reflect.Uint8:
		return gather(r, number[byte])
	case reflect.Int16:
		return gather(r, number[int16])
	case reflect.Uint16:
		return gather(r, number[uint16])
	case reflect.Int32:
		return gather(r, number[int32])
	case reflect.Int, reflect.Int64:
		return gather(r, number[int64])
	case reflect.Uint, reflect.Uint32, reflect.Uint64, reflect.Uintptr:
		if s := gather(r, number[int64]); len(s) == 0 || slices.Min(s) >= 0 {
			return s
		}
	case reflect.Float32:
		return gather(r, number[float32])
	case reflect.Float64:
		return gather(r, number[float64])
	}
	return gather(r, reflect.Value.Interface)
}

func number[T Number | int16 | uint16](r reflect.Value) T {
	switch {
	case r.CanInt():
		return T(r.Int())
	case r.CanUint():
		return T(r.Uint())
	}
	return T(r.Float())
}

func gather[T any](r reflect.Value, element func(reflect.Value) T) []T {
	if r.Kind() == reflect.Slice && r.IsNil() {
		return nil
	}
	s := make([]T, r.Len())
	for i := range s {
		s[i] = element(r.Index(i))
	}
	return s
}

// standInMap returns a sparse array if r's keys are Android's ints, and otherwise a Map.
func standInMap(r reflect.Value) any {
	switch t := r.Type(); {
	case plainKind(t.Key()) != reflect.Int32:
		return gatherMap(r, reflect.Value.Interface, reflect.Value.Interface)
	case plainKind(t.Elem()) == reflect.Bool:
		return gatherMap(r, number[int32], reflect.Value.Bool)
	}
	return gatherMap(r, number[int32], reflect.Value.Interface)
}

func gatherMap[K comparable, V any](r reflect.Value, key func(reflect.Value) K, value func(reflect.Value) V) map[K]V {
	if r.IsNil() {
		return nil
	}
	m := make(map[K]V, r.Len())
	for k, v := range r.Seq2() {
		m[key(k)] = value(v)
	}
	return m
}
