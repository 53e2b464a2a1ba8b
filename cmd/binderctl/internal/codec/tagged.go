package codec

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/parcel"
)

// Nothing describes what is in a Bundle or a raw List or Map, so here a value's type is inferred
// from its JSON, unless a cast such as {"@long": 1} names it.

// Bundle returns the Bundle that a JSON object spells.
func Bundle(text []byte) (parcel.Bundle, error) {
	v, err := parse(text)
	if err != nil {
		return nil, err
	}
	return taggedMembers(v, schema.Bundle)
}

var casts = map[string]func(any) (any, error){
	"@byte":   castInteger[int8](8),
	"@short":  castInteger[int16](16),
	"@int":    castInteger[int32](32),
	"@long":   castInteger[int64](64),
	"@float":  castFloat[float32](32),
	"@double": castFloat[float64](64),
	"@char":   cast(char),
	"@bytes":  func(v any) (any, error) { return byteArray(v) },
}

// cast applies convert to a value, or to each element of an array.
func cast[T any](convert func(any) (T, error)) func(any) (any, error) {
	return func(v any) (any, error) {
		if list, ok := v.([]any); ok {
			return each(list, convert)
		}
		return convert(v)
	}
}

func castInteger[T int8 | int16 | int32 | int64](bits int) func(any) (any, error) {
	return func(v any) (any, error) {
		if _, ok := v.([]any); ok && bits == 8 {
			return byteArray(v) // a parcel has no tag for []int8
		}
		return cast(func(v any) (T, error) {
			n, err := integer(v, bits)
			return T(n), err
		})(v)
	}
}

func castFloat[T float32 | float64](bits int) func(any) (any, error) {
	return cast(func(v any) (T, error) {
		f, err := float(v, bits)
		return T(f), err
	})
}

// tagged returns v as a type that parcel.WriteValue takes. An object inside a container becomes a
// container of the same kind.
func tagged(v any, container schema.Kind) (any, error) {
	switch v := v.(type) {
	case json.Number:
		return casts[numberCast(v)](v)
	case []any:
		return taggedArray(v, container)
	case map[string]any:
		if key, value, _ := single(v); strings.HasPrefix(key, "@") {
			if casts[key] == nil {
				return nil, fmt.Errorf("there is no cast %q; the casts are %s", key, strings.Join(sortedKeys(casts), ", "))
			}
			return casts[key](value)
		}
		members, err := taggedMembers(v, container)
		switch container {
		case schema.Bundle:
			return parcel.Bundle(members), err
		case schema.PersistableBundle:
			return parcel.PersistableBundle(members), err
		}
		return members, err
	}
	return v, nil
}

// numberCast returns the narrowest of int, long and double that suits all the numbers. An integer
// too large for a long is an error rather than a rounded double.
func numberCast(numbers ...any) string {
	name := "@int"
	for _, n := range numbers {
		if strings.ContainsAny(digits(n), ".eE") {
			return "@double"
		}
		if _, err := integer(n, 32); err != nil {
			name = "@long"
		}
	}
	return name
}

func taggedArray(list []any, container schema.Kind) (any, error) {
	switch {
	case len(list) == 0 && container != schema.PersistableBundle: // which cannot hold a List
		return list, nil
	case allAre[string](list):
		return each(list, func(v any) (string, error) { return as[string](v, "a string") })
	case allAre[bool](list):
		return each(list, func(v any) (bool, error) { return as[bool](v, "true or false") })
	case allAre[json.Number](list):
		return casts[numberCast(list...)](list)
	}
	return each(list, func(v any) (any, error) { return tagged(v, container) })
}

func allAre[T any](list []any) bool {
	return !slices.ContainsFunc(list, func(v any) bool {
		_, ok := v.(T)
		return !ok
	})
}

func taggedMembers(v any, container schema.Kind) (map[string]any, error) {
	object, err := as[map[string]any](v, "an object")
	if err != nil {
		return nil, err
	}
	members := make(map[string]any, len(object))
	for _, key := range sortedKeys(object) {
		if members[key], err = tagged(object[key], container); err != nil {
			return nil, inMember(key, err)
		}
	}
	return members, nil
}
