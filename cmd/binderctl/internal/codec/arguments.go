package codec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/gobinder/gobinder/aidl/schema"
)

// Arguments are those of one call, as [Words] or as [JSON].
type Arguments interface {
	// byName returns the value of each input that is given, in the form of parsed JSON. Whether it
	// suits its type is for the encoder to say.
	byName(inputs []schema.Arg) (map[string]any, error)
}

// JSON is all the arguments: an object by name, an array in order, or the only argument itself, by the
// first of these readings that fits. Empty text is no arguments.
type JSON []byte

// inputsOf returns what a caller must give. Of an out argument, that is only the length of an array.
func inputsOf(m schema.Method) (inputs []schema.Arg) {
	for _, a := range m.Args {
		if a.Direction == schema.Out {
			if a.Type.Kind != schema.Array || a.Type.Size > 0 {
				continue
			}
			a.Type = schema.Type{Kind: schema.Int, Nullable: a.Type.Nullable}
		}
		inputs = append(inputs, a)
	}
	return inputs
}

func argumentNames(inputs []schema.Arg) string {
	return choices(inputs, func(a schema.Arg) string { return a.Name })
}

func wrongCount(got int, inputs []schema.Arg) error {
	return fmt.Errorf("got %d arguments, want %d: %s", got, len(inputs), argumentNames(inputs))
}

var errNoArgument = errors.New("there is no argument")

func (text JSON) byName(inputs []schema.Arg) (map[string]any, error) {
	if len(text) == 0 {
		return nil, nil
	}
	v, err := parse(text)
	if err != nil {
		return nil, err
	}
	if len(inputs) == 1 && isSoleArgument(v, inputs[0]) {
		return map[string]any{inputs[0].Name: v}, nil
	}
	if object, ok := v.(map[string]any); ok {
		for _, key := range sortedKeys(object) {
			if !slices.ContainsFunc(inputs, func(a schema.Arg) bool { return a.Name == key }) {
				return nil, fmt.Errorf("%w %q to give; those to give are %s", errNoArgument, key, argumentNames(inputs))
			}
		}
		return object, nil
	}
	list, isList := v.([]any)
	if !isList {
		list = []any{v}
	}
	if len(list) != len(inputs) {
		return nil, wrongCount(len(list), inputs)
	}
	values := make(map[string]any, len(list))
	for i, a := range inputs {
		values[a.Name] = list[i]
	}
	return values, nil
}

// isSoleArgument reports whether v is itself the one argument, rather than naming or listing it.
func isSoleArgument(v any, a schema.Arg) bool {
	switch v := v.(type) {
	case []any:
		return takesArray(a.Type) && (len(v) != 1 || !nestsAs(a.Type, v[0]))
	case map[string]any:
		if _, named := v[a.Name]; named || len(v) == 0 && a.Type.Nullable {
			return false
		}
		switch a.Type.Kind {
		case schema.Parcelable, schema.Union, schema.Binder, schema.FileDescriptor, schema.ParcelFileDescriptor, schema.Blob:
			return true
		}
		// A misspelled name of the argument must not become a key.
		_, value, alone := single(v)
		_, isObject := value.(map[string]any)
		return takesAnyKey(a.Type) && (!alone || !isObject && value != nil)
	}
	return true
}

func takesAnyKey(t schema.Type) bool {
	return t.Kind == schema.Map || t.Kind == schema.Bundle || t.Kind == schema.PersistableBundle
}

func takesArray(t schema.Type) bool {
	return t.Kind == schema.Array || t.Kind == schema.List || t.Kind == schema.Blob
}

func takesBase64(t schema.Type) bool {
	return t.Kind == schema.Blob || t.Kind == schema.Binary || takesArray(t) && t.Elem != nil && t.Elem.Kind == schema.Byte
}

// nestsAs reports whether v has arrays just where a value of t does.
func nestsAs(t schema.Type, v any) bool {
	switch v := v.(type) {
	case nil:
		return t.Nullable
	case []any:
		return takesArray(t) && (t.Elem == nil || !slices.ContainsFunc(v, func(v any) bool { return !nestsAs(*t.Elem, v) }))
	case string:
		return !takesArray(t) || takesBase64(t)
	case map[string]any:
		return !takesArray(t) || t.Kind == schema.Blob
	}
	return !takesArray(t)
}
