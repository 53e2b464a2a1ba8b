package codec

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/gobinder/gobinder/aidl/schema"
)

var unsignedBits = map[schema.Kind]int{schema.Uint8: 8, schema.Uint16: 16, schema.Uint32: 32, schema.Uint64: 64}

func unsigned(v any, bits int) (uint64, error) {
	n := exact(digits(v))
	if n == nil || n.Sign() < 0 || n.BitLen() > bits {
		return 0, mismatch(v, fmt.Sprintf("an integer from 0 to %d", ^uint64(0)>>(64-bits)))
	}
	return n.Uint64(), nil
}

// duration needs a unit for anything but 0, as no unit would be everyone's guess.
func duration(v any) (time.Duration, error) {
	d, err := time.ParseDuration(digits(v))
	if err != nil {
		return 0, mismatch(v, `a duration with units, such as "250ms" or "1h30m"`)
	}
	return d, nil
}

func instant(v any) (time.Time, error) {
	text, _ := v.(string)
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	if text == "now" {
		return time.Now(), nil
	}
	return time.Time{}, mismatch(v, `a time such as "2030-01-31T09:00:00Z", "2030-01-31" or "now"`)
}

// key returns the number that a member's name is as the key of a map.
func (e *encoder) key(t schema.Type, name string) (json.Number, error) {
	var n any
	var err error
	switch {
	case t.Kind == schema.Enum:
		n, err = enumerator(e.types[t.Name], name)
	case unsignedBits[t.Kind] > 0:
		n, err = unsigned(name, unsignedBits[t.Kind])
	default:
		n, err = integer(name, integerBits[t.Kind])
	}
	return json.Number(fmt.Sprint(n)), err
}

// numberedMap writes a map whose keys are integers or enums.
func (e *encoder) numberedMap(t schema.Type, v any) error {
	object, err := as[map[string]any](v, "an object")
	if err != nil {
		return err
	}
	e.p.WriteInt32(int32(len(object)))
	names := map[json.Number]string{}
	for _, name := range sortedKeys(object) {
		key, err := e.key(*t.Key, name)
		if err != nil {
			return fmt.Errorf("as a key, %w", err)
		}
		if first, repeated := names[key]; repeated {
			return fmt.Errorf("the keys %q and %q are both %s", first, name, key)
		}
		names[key] = name
		if err := e.value(*t.Key, key); err != nil {
			return err
		}
		if err := e.entry(t.Elem, object[name]); err != nil {
			return inMember(name, err)
		}
	}
	return nil
}

// entry writes a value of a map, which is tagged if it has no type.
func (e *encoder) entry(t *schema.Type, v any) error {
	if t != nil {
		return e.value(*t, v)
	}
	v, err := tagged(v, schema.Map)
	e.p.WriteValue(v)
	return err
}

func (d *decoder) numberedMap(t schema.Type) error {
	n := d.p.ReadCount()
	if n < 0 {
		return d.emit(nil)
	}
	return d.sequence("{}", times(n), func(int) error {
		var key any
		if def := d.types[t.Key.Name]; t.Key.Kind == schema.Enum {
			key = showEnum(def, d.integer(def.Backing))
		} else {
			key = d.whole(t.Key.Kind)
		}
		return d.member(fmt.Sprint(key), func() error {
			if t.Elem == nil {
				return d.emit(Show(d.ctx, d.p.ReadValue()))
			}
			return d.value(*t.Elem)
		})
	})
}
