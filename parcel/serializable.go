package parcel

import (
	"encoding"
	"fmt"
	"math"
	"slices"
	"strings"
)

// A Serializable is a value that encoded itself, in the place of Java's Serializable. It is what
// an [encoding.BinaryMarshaler] becomes as a tagged value: pass Data to UnmarshalBinary.
type Serializable struct {
	Name string // the writer's Go type, such as "time.Time"
	Data []byte
}

// MarshalBinary returns a copy of s.Data.
func (s Serializable) MarshalBinary() ([]byte, error) { return slices.Clone(s.Data), nil }

// WriteSerializable writes the name of v's type and its encoding, or null for nil.
func (p *Parcel) WriteSerializable(v encoding.BinaryMarshaler) {
	if p.Err() != nil || isNil(v) {
		p.WriteNull()
		return
	}
	s, err := serialize(v)
	if err != nil {
		p.invalid("marshal %s: %w", s.Name, err)
	}
	p.WriteString(s.Name)
	p.WriteBytes(OrEmpty(s.Data))
}

func serialize(v encoding.BinaryMarshaler) (Serializable, error) {
	if s, ok := v.(Serializable); ok {
		return s, nil
	}
	data, err := v.MarshalBinary()
	return Serializable{serialName(v), data}, err
}

func serialName(v any) string { return strings.TrimPrefix(fmt.Sprintf("%T", v), "*") }

// largeUint names the Serializable that carries an unsigned integer too large for a long.
const largeUint = "uint64"

// readSerialValue reads a Serializable as a tagged value.
func (p *Parcel) readSerialValue() any {
	s := p.readSerializable()
	if s != nil && s.Name == largeUint && len(s.Data) == 8 && le.Uint64(s.Data) > math.MaxInt64 {
		return le.Uint64(s.Data)
	}
	return valueOf(s)
}

// ReadSerializable decodes into v what WriteSerializable wrote. It reports false for null or on
// failure.
func (p *Parcel) ReadSerializable(v encoding.BinaryUnmarshaler) bool {
	s := p.readSerializable()
	if s == nil {
		return false
	}
	if err := v.UnmarshalBinary(s.Data); err != nil {
		p.Malformed("unmarshal a %q into %T: %w", shorten(s.Name), v, err)
	}
	return p.Err() == nil
}

func (p *Parcel) readSerializable() *Serializable {
	if p.SkipNull() {
		return nil
	}
	return pointerTo(p, Serializable{Name: p.ReadString(), Data: RequireSlice(p, p.ReadBytes())})
}
