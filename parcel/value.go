package parcel

import (
	"encoding"
	"math"
	"os"
	"reflect"
	"strings"
)

// Size is Android's Size, as a tagged value.
type Size struct{ Width, Height int32 }

// SizeF is Android's SizeF, as a tagged value.
type SizeF struct{ Width, Height float32 }

// ObjectArray is Java's Object[]: a list of tagged values under a tag of its own.
type ObjectArray []any

// The tags of Android's Parcel.writeValue.
const (
	tagNull int32 = iota - 1
	tagString
	tagInt32
	tagMap
	tagBundle
	tagParcelable
	tagInt16
	tagInt64
	tagFloat32
	tagFloat64
	tagBool
	tagCharSequence
	tagList
	tagSparseArray
	tagBytes
	tagStrings
	tagObject
	tagParcelableArray
	tagObjectArray
	tagInt32s
	tagInt64s
	tagInt8
	tagSerializable
	tagSparseBools
	tagBools
	tagCharSequences
	tagPersistableBundle
	tagSize
	tagSizeF
	tagFloat64s
	tagChar
	tagInt16s
	tagChars
	tagFloat32s
)

// WriteList writes a raw List of tagged values, or null for nil.
func (p *Parcel) WriteList(s []any) { WriteSlice(p, s, (*Parcel).WriteValue) }

// ReadList reads a raw List, or nil for null.
func (p *Parcel) ReadList() []any { return ReadSlice(p, (*Parcel).ReadValue) }

// WriteValue writes v with a tag for its type. These types are read back as themselves:
//
//	nil, bool, int8, int16, uint16, int32, int64, float32, float64, string, CharSequence
//	[]bool, []byte, []int16, []uint16, []int32, []int64, []float32, []float64
//	[]string, []CharSequence, and slices of pointers to those with a nil among them
//	[]any, ObjectArray, map[any]any, map[int32]any, map[int32]bool, Bundle, PersistableBundle
//	Size, SizeF, Object, Holder, ParcelableArray, Serializable
//
// An int is read back as an int64, a map[string]any as a map[any]any, a [Named] parcelable or an
// *os.File as a [Holder], and any other [encoding.BinaryMarshaler] as a [Serializable].
//
// Unsigned integers, named types, pointers, and slices, arrays and maps of any of these travel as the
// type above that holds their values, and [Lookup] turns them back. An unsigned integer too large for an
// int64 is read back as a uint64. All other types are errors.
func (p *Parcel) WriteValue(v any) {
	if isNil(v) {
		p.WriteInt32(tagNull)
	} else if !p.writeScalarValue(v) && !p.writeArrayValue(v) && p.descend((*Parcel).invalid) {
		p.writeNestedValue(v)
		p.live().depth--
	}
}

func (p *Parcel) tagged(tag int32) *Parcel {
	p.WriteInt32(tag)
	return p
}

func (p *Parcel) writeScalarValue(v any) bool {
	switch v := v.(type) {
	case string:
		p.tagged(tagString).WriteString(v)
	case bool:
		p.tagged(tagBool).WriteBool(v)
	case int8:
		p.tagged(tagInt8).WriteInt8(v)
	case int16:
		p.tagged(tagInt16).writeInt16(v)
	case uint16:
		p.tagged(tagChar).WriteChar(v)
	case int32:
		p.tagged(tagInt32).WriteInt32(v)
	case int64:
		p.tagged(tagInt64).WriteInt64(v)
	case int:
		p.tagged(tagInt64).WriteInt64(int64(v))
	case uint64:
		if v <= math.MaxInt64 {
			p.tagged(tagInt64).WriteUint64(v)
		} else {
			p.WriteValue(Serializable{largeUint, le.AppendUint64(nil, v)})
		}
	case float32:
		p.tagged(tagFloat32).WriteFloat32(v)
	case float64:
		p.tagged(tagFloat64).WriteFloat64(v)
	case CharSequence:
		p.tagged(tagCharSequence).writeText(&v)
	case Size:
		p.tagged(tagSize).WriteInt32(v.Width)
		p.WriteInt32(v.Height)
	case SizeF:
		p.tagged(tagSizeF).WriteFloat32(v.Width)
		p.WriteFloat32(v.Height)
	default:
		return false
	}
	return true
}

func (p *Parcel) writeArrayValue(v any) bool {
	switch v := v.(type) {
	case []byte:
		p.tagged(tagBytes).WriteBytes(v)
	case []bool:
		WriteSlice(p.tagged(tagBools), v, (*Parcel).WriteBool)
	case []int16:
		WriteSlice(p.tagged(tagInt16s), v, (*Parcel).writeInt16)
	case []uint16:
		WriteSlice(p.tagged(tagChars), v, (*Parcel).WriteChar)
	case []int32:
		WriteNumbers(p.tagged(tagInt32s), v)
	case []int64:
		WriteNumbers(p.tagged(tagInt64s), v)
	case []float32:
		WriteNumbers(p.tagged(tagFloat32s), v)
	case []float64:
		WriteNumbers(p.tagged(tagFloat64s), v)
	case []string:
		p.tagged(tagStrings).WriteStrings(v)
	case []*string:
		WriteSlice(p.tagged(tagStrings), v, (*Parcel).WriteNullableString)
	case []CharSequence:
		writeElements(p.tagged(tagCharSequences), v, p.writeText)
	case []*CharSequence:
		WriteSlice(p.tagged(tagCharSequences), v, (*Parcel).writeText)
	case map[int32]bool:
		WriteSparseArray(p.tagged(tagSparseBools), v, (*Parcel).WriteBool)
	default:
		return false
	}
	return true
}

func (p *Parcel) writeNestedValue(v any) {
	switch v := v.(type) {
	case Bundle:
		p.tagged(tagBundle).WriteBundle(v)
	case PersistableBundle:
		p.tagged(tagPersistableBundle).writePersistable(v)
	case []any:
		p.writeSized(tagList, func() { p.WriteList(v) })
	case ObjectArray:
		p.writeSized(tagObjectArray, func() { p.WriteList(v) })
	case map[any]any:
		p.writeSized(tagMap, func() { p.WriteMap(v) })
	case map[string]any:
		writeKey := func(p *Parcel, k string) { p.tagged(tagString).WriteString(k) }
		p.writeSized(tagMap, func() { writeEntries(p, v, strings.Compare, writeKey, (*Parcel).WriteValue) })
	case map[int32]any:
		p.writeSized(tagSparseArray, func() { WriteSparseArray(p, v, (*Parcel).WriteValue) })
	case Holder:
		p.writeOpaqueValue(tagParcelable, v.value)
	case ParcelableArray:
		p.writeOpaqueValue(tagParcelableArray, v.value)
	case *os.File:
		p.writeNamedValue(&parcelFile{v})
	case Named:
		p.writeNamedValue(v)
	case Object:
		p.tagged(tagObject).WriteObject(v)
	case encoding.BinaryMarshaler:
		p.writeSized(tagSerializable, func() { p.WriteSerializable(encodable(v)) })
	default:
		other := standIn(v)
		if reflect.TypeOf(other) == reflect.TypeOf(v) {
			p.invalid("type %T has no tag (a parcelable needs a ParcelableName method)", v)
			return
		}
		p.live().depth-- // it is the same value, not one inside it
		p.WriteValue(other)
		p.live().depth++
	}
}

// writeSized writes a tag, and the length of what write then writes.
func (p *Parcel) writeSized(tag int32, write func()) {
	p.tagged(tag).WriteInt32(0)
	start := p.Len()
	if write(); p.Err() == nil {
		p.patch(start-word, p.Len()-start)
	}
}

func (p *Parcel) writeOpaqueValue(tag int32, o opaque) {
	if len(o.data) == 0 {
		p.WriteInt32(tagNull)
	} else {
		p.tagged(tag).writeOpaque(o)
	}
}

func (p *Parcel) writeNamedValue(v Named) {
	var h Holder
	p.Fail(h.set(v, p.live().depth))
	p.writeOpaqueValue(tagParcelable, h.value)
	p.Fail(h.Close())
}
