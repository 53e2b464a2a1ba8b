package provider

import (
	"fmt"
	"math"
	"strconv"
)

// Type is the type of a value or a column.
type Type int8

// The types. Their numbers are those on the wire. No column is of TypeNull, but any may hold a null.
const (
	TypeNull Type = iota
	TypeInt
	TypeFloat
	TypeText
	TypeBytes
)

// String returns the type's name in lower case.
func (t Type) String() string {
	if t < TypeNull || t > TypeBytes {
		return "type " + strconv.Itoa(int(t))
	}
	return [...]string{"null", "int", "float", "text", "bytes"}[t]
}

// A Value is one cell. It never changes, and can be compared with ==. The zero value is null.
type Value struct {
	kind Type
	bits uint64
	text string
}

// Int returns an integer value.
func Int(n int64) Value { return Value{kind: TypeInt, bits: uint64(n)} }

// Float returns a floating-point value.
func Float(f float64) Value { return Value{kind: TypeFloat, bits: math.Float64bits(f)} }

// Text returns a text value. Only UTF-8 can be sent.
func Text(s string) Value { return Value{kind: TypeText, text: s} }

// Bytes returns a value with a copy of b.
func Bytes(b []byte) Value { return Value{kind: TypeBytes, text: string(b)} }

// Type returns the value's type, which is TypeNull for null.
func (v Value) Type() Type { return v.kind }

// Int returns an integer value, and 0 for any other.
func (v Value) Int() int64 { return int64(v.as(TypeInt).bits) }

// Float returns a floating-point value, and 0 for any other.
func (v Value) Float() float64 { return math.Float64frombits(v.as(TypeFloat).bits) }

// Text returns a text value, and "" for any other.
func (v Value) Text() string { return v.as(TypeText).text }

// Bytes returns a copy of a bytes value, and nil for any other.
func (v Value) Bytes() []byte {
	if v.kind != TypeBytes {
		return nil
	}
	return []byte(v.text)
}

func (v Value) as(kind Type) Value {
	if v.kind != kind {
		return Value{}
	}
	return v
}

// String shows any value, with text quoted.
func (v Value) String() string {
	switch v.kind {
	case TypeInt:
		return fmt.Sprint(v.Int())
	case TypeFloat:
		return fmt.Sprint(v.Float())
	case TypeText:
		return strconv.Quote(v.text)
	case TypeBytes:
		return fmt.Sprintf("0x%x", v.text)
	}
	return "null"
}
