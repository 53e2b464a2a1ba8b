package codec

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gobinder/gobinder/aidl/schema"
)

// maxDefaults bounds the values made up for one request. A short description can ask for any number.
const maxDefaults = 1 << 22

// defaultField writes a field that was left out, as generated code would.
func (e *encoder) defaultField(f schema.Field) error {
	if f.Value == nil {
		return e.zero(f.Type)
	}
	v, err := parse(f.Value)
	if err != nil {
		return err
	}
	// An object could name a file or a service, which the server would be given unasked.
	if hasObject(v) {
		return errors.New("the description gives a default that is not plain data")
	}
	if err := e.countDefaults(len(f.Value)); err != nil {
		return err
	}
	return e.value(f.Type, v)
}

func hasObject(v any) bool {
	list, _ := v.([]any)
	_, isObject := v.(map[string]any)
	return isObject || slices.ContainsFunc(list, hasObject)
}

func (e *encoder) countDefaults(n int) error {
	if e.defaults += n; e.defaults > maxDefaults {
		return fmt.Errorf("the fields left out need more than %d default values", maxDefaults)
	}
	return nil
}

func (e *encoder) zero(t schema.Type) error {
	if err := e.countDefaults(1 + t.Size); err != nil {
		return err
	}
	if t.Nullable {
		return e.null(t)
	}
	switch t.Kind {
	case schema.Boolean:
		return e.value(t, false)
	case schema.String, schema.CharSequence:
		return e.value(t, "")
	case schema.Parcelable, schema.Map, schema.Bundle, schema.PersistableBundle:
		return e.value(t, map[string]any{})
	case schema.Array, schema.List:
		return e.zeroArray(t)
	case schema.Union:
		return e.nested(func() error {
			e.p.WriteInt32(0)
			return e.defaultField(e.types[t.Name].Fields[0])
		})
	case schema.Time:
		e.p.WriteTime(time.Time{})
		return nil
	case schema.Opaque:
		return handWritten(t)
	case schema.Binder, schema.FileDescriptor, schema.ParcelFileDescriptor, schema.Blob, schema.Binary:
		return fmt.Errorf("it is missing, and %s has no default", t)
	}
	return e.value(t, json.Number("0"))
}

func (e *encoder) zeroArray(t schema.Type) error {
	if t.Elem == nil || isPacked(*t.Elem, e.types) {
		e.p.WriteBytes(make([]byte, t.Size))
		return nil
	}
	e.p.WriteInt32(int32(t.Size))
	for range t.Size {
		if err := e.zero(*t.Elem); err != nil {
			return err
		}
	}
	return nil
}
