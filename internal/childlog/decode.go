package childlog

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"
	"unicode/utf8"
)

// An entry is a child's record. Its message and keys have been escaped.
type entry struct {
	level   slog.Level
	time    time.Time
	message string
	attrs   []slog.Attr
	cut     bool
}

// A decoder reads nothing but zeros after its first error.
type decoder struct {
	data  string
	attrs int
	err   error
}

func decode(record []byte) (entry, error) {
	d := decoder{data: string(record)}
	e := entry{level: slog.Level(min(max(d.number(), -maxLevel), maxLevel))}
	if when := d.number(); when != 0 {
		e.time = time.Unix(0, when)
	}
	e.cut = d.number() != 0
	e.message = escape(d.text("a message", maxText))
	if e.attrs = d.group(0); d.data != "" {
		d.fail(errors.New("a group ends that has not begun"))
	}
	return e, d.err
}

func (d *decoder) fail(err error) {
	if d.data = ""; d.err == nil {
		d.err = err
	}
}

// within reports whether n is from 0 to limit, and fails if not.
func (d *decoder) within(what, unit string, n, limit int64) bool {
	if n < 0 || n > limit {
		d.fail(fmt.Errorf("%s has %d %s, permitted: %d", what, n, unit, limit))
	}
	return d.err == nil
}

func (d *decoder) number() int64 {
	n, size := binary.Varint([]byte(d.data[:min(len(d.data), binary.MaxVarintLen64)]))
	if size <= 0 {
		d.fail(errors.New("a number is malformed"))
		return 0
	}
	d.data = d.data[size:]
	return n
}

func (d *decoder) text(what string, limit int) (s string) {
	if size := d.number(); d.within(what, "bytes", size, int64(min(limit, len(d.data)))) {
		s, d.data = d.data[:size], d.data[size:]
	}
	return s
}

func (d *decoder) group(depth int) (attrs []slog.Attr) {
	for d.within("a record", "nested groups", int64(depth), maxDepth) && d.data != "" {
		tag := d.data[0]
		if d.data = d.data[1:]; tag == tagEnd {
			break
		}
		if d.attrs++; !d.within("a record", "attributes", int64(d.attrs), maxAttrs) {
			break
		}
		// A group of nothing but empty attributes makes slog's JSON handler leave out the next comma.
		if a := (slog.Attr{Key: escape(d.text("a key", maxKey)), Value: d.value(tag, depth)}); a.Key != "" || tag != tagNil {
			attrs = append(attrs, a)
		}
	}
	return attrs
}

func (d *decoder) value(tag byte, depth int) slog.Value {
	switch tag {
	case tagGroup:
		return slog.GroupValue(d.group(depth + 1)...)
	case tagString:
		return slog.StringValue(d.text("a value", maxText))
	case tagInt:
		return slog.Int64Value(d.number())
	case tagUint:
		return slog.Uint64Value(uint64(d.number()))
	case tagFloat:
		return slog.Float64Value(math.Float64frombits(uint64(d.number())))
	case tagBool:
		return slog.BoolValue(d.number() != 0)
	case tagDuration:
		return slog.DurationValue(time.Duration(d.number()))
	case tagTime:
		return slog.TimeValue(time.Unix(d.number(), d.number()).In(time.FixedZone("", int(d.number()%(24*60*60)))))
	case tagNil:
		return slog.AnyValue(nil)
	case tagError:
		return slog.AnyValue(errors.New(d.text("a value", maxText)))
	case tagBytes:
		return slog.AnyValue([]byte(d.text("a value", maxText)))
	case tagOther:
		return slog.AnyValue(other{d.text("a value", maxText), d.text("a value", maxText)})
	}
	d.fail(fmt.Errorf("a value is of the unknown kind %d", tag))
	return slog.Value{}
}

// An other is a value of a type that only the child has.
type other struct{ text, structure string }

func (o other) String() string { return o.text }

// MarshalJSON gives the child's JSON if it is sound, and else the text.
func (o other) MarshalJSON() ([]byte, error) {
	if structure := []byte(o.structure); utf8.Valid(structure) && shallow(o.structure) && json.Valid(structure) {
		return structure, nil
	}
	return json.Marshal(o.text)
}

// shallow spares whatever reads the host's log a depth at which it would give up on the whole line.
func shallow(structure string) bool {
	depth, quoted := 0, false
	for i := 0; i < len(structure) && depth <= maxDepth; i++ {
		switch c := structure[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		}
	}
	return depth <= maxDepth
}
