package parcel

import "encoding"

// BinaryPointer is satisfied by *T when that encodes and decodes itself. It is always inferred.
type BinaryPointer[T any] interface {
	*T
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// WriteBinary writes what v's MarshalBinary returns, as a byte array.
func WriteBinary[T any, P BinaryPointer[T]](p *Parcel, v T) { WriteNullableBinary[T, P](p, &v) }

// ReadBinary reads what WriteBinary wrote. Null is an error, as is one from UnmarshalBinary.
func ReadBinary[T any, P BinaryPointer[T]](p *Parcel) (v T) {
	if read := Require(p, ReadNullableBinary[T, P](p)); read != nil {
		v = *read
	}
	return v
}

// WriteNullableBinary is [WriteBinary], or writes null for nil.
func WriteNullableBinary[T any, P BinaryPointer[T]](p *Parcel, v *T) {
	if v == nil || p.Err() != nil {
		p.WriteNull()
		return
	}
	data, err := P(v).MarshalBinary()
	if err != nil {
		p.invalid("marshal %s: %w", serialName(v), err)
	}
	p.WriteBytes(OrEmpty(data))
}

// ReadNullableBinary is [ReadBinary], or returns nil for null.
func ReadNullableBinary[T any, P BinaryPointer[T]](p *Parcel) *T {
	data := p.ReadBytes()
	if data == nil || p.Err() != nil {
		return nil
	}
	v := new(T)
	if err := P(v).UnmarshalBinary(data); err != nil {
		p.Malformed("unmarshal %s: %w", serialName(v), err)
		return nil
	}
	return v
}
