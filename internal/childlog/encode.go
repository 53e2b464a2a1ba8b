package childlog

import (
	"encoding"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
)

// A record is its level, its time, whether it was cut, its message, and then attributes to its end. An
// attribute is a tag, a key and a value. The attributes after tagGroup are that group's, up to tagEnd or
// the record's end. Numbers are signed varints, and a text is its length and its bytes.
const (
	tagEnd = iota
	tagGroup
	tagString
	tagInt
	tagUint
	tagFloat
	tagBool
	tagDuration
	tagTime // seconds, nanoseconds and the zone's offset
	tagNil
	tagError
	tagBytes
	tagOther // a text, and JSON or nothing
)

// The sender cuts a record down to these limits, and the receiver refuses one that is over them.
const (
	maxText      = 16 << 10
	maxKey       = 256
	maxAttrs     = 1024
	maxDepth     = 16
	maxAttrBytes = 64 << 10
	maxRecord    = maxText + maxAttrBytes + 64
	maxLevel     = 64 // either side of Info
)

// An encoder holds attributes.
type encoder struct {
	data         []byte
	attrs, depth int
	cut          bool // something is missing
	full         bool // and so is all that follows
}

// record returns the whole of r, after the attributes that e has already.
func (e encoder) record(r slog.Record) []byte {
	e.data = append(make([]byte, 0, len(e.data)+256), e.data...)
	r.Attrs(func(a slog.Attr) bool { e.attr(a); return true })
	head := encoder{data: make([]byte, 0, 32+min(len(r.Message), maxText)+len(e.data))}
	var when int64
	if !r.Time.IsZero() {
		when = r.Time.UnixNano()
	}
	head.numbers(int64(min(max(r.Level, -maxLevel), maxLevel)), when, bit(e.cut || len(r.Message) > maxText))
	head.text(r.Message, maxText)
	return append(head.data, e.data...)
}

func bit(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func (e *encoder) numbers(values ...int64) {
	for _, n := range values {
		e.data = binary.AppendVarint(e.data, n)
	}
}

func (e *encoder) text(s string, limit int) {
	if len(s) > limit {
		s, e.cut = s[:limit], true
	}
	e.numbers(int64(len(s)))
	e.data = append(e.data, s...)
}

// add appends a key and what value appends, which returns the tag. It reports whether there was room.
func (e *encoder) add(key string, value func() byte) bool {
	if e.full {
		return false
	}
	start := len(e.data)
	e.data = append(e.data, 0)
	e.text(key, maxKey)
	tag := value()
	e.data[start] = tag
	if e.attrs++; e.attrs > maxAttrs || len(e.data) > maxAttrBytes-maxDepth {
		e.data, e.cut, e.full = e.data[:start], true, true
	}
	return !e.full
}

// open starts a group, and reports whether it could.
func (e *encoder) open(key string) bool {
	if e.depth == maxDepth || !e.add(key, func() byte { return tagGroup }) {
		e.cut = true
		return false
	}
	e.depth++
	return true
}

func (e *encoder) attr(a slog.Attr) {
	switch v := a.Value.Resolve(); {
	case v.Kind() != slog.KindGroup:
		if a.Key != "" || v.Any() != nil {
			e.add(a.Key, func() byte { return e.value(v) })
		}
	case e.open(a.Key): // one with no key too, since a value may resolve to a group of itself
		for _, member := range v.Group() {
			e.attr(member)
		}
		e.data, e.depth = append(e.data, tagEnd), e.depth-1
	}
}

func (e *encoder) value(v slog.Value) (tag byte) {
	switch v.Kind() {
	case slog.KindString:
		e.text(v.String(), maxText)
		return tagString
	case slog.KindInt64:
		e.numbers(v.Int64())
		return tagInt
	case slog.KindUint64:
		e.numbers(int64(v.Uint64()))
		return tagUint
	case slog.KindFloat64:
		e.numbers(int64(math.Float64bits(v.Float64())))
		return tagFloat
	case slog.KindBool:
		e.numbers(bit(v.Bool()))
		return tagBool
	case slog.KindDuration:
		e.numbers(v.Duration().Nanoseconds())
		return tagDuration
	case slog.KindTime:
		_, offset := v.Time().Zone()
		e.numbers(v.Time().Unix(), int64(v.Time().Nanosecond()), int64(offset))
		return tagTime
	}
	switch x := v.Any().(type) {
	case nil:
		return tagNil
	case error:
		e.text(fmt.Sprintf("%+v", x), maxText)
		return tagError
	case []byte:
		e.text(string(x), maxText)
		return tagBytes
	}
	text, structure := render(v)
	if e.text(text, maxText); len(structure) > maxText {
		structure = nil
	}
	e.text(string(structure), maxText)
	return tagOther
}

// render returns v as slog's text handler and its JSON handler would show it, since the host may have either.
func render(v slog.Value) (text string, structure []byte) {
	defer func() {
		if recover() != nil { // as from a method of a nil pointer
			text, structure = fmt.Sprintf("%+v", v.Any()), nil
		}
	}()
	structure, _ = json.Marshal(v.Any()) // without it, the text serves for both
	if m, ok := v.Any().(encoding.TextMarshaler); ok {
		if own, err := m.MarshalText(); err == nil {
			return string(own), structure
		}
	}
	return fmt.Sprintf("%+v", v.Any()), structure
}
