package parcel

import "slices"

// ReadValue reads a tagged value; [Parcel.WriteValue] lists the types. A parcelable is not decoded,
// and so need not be known: it is returned as a [Holder]. An unknown tag is an error.
func (p *Parcel) ReadValue() any {
	mark := p.filesGiven()
	v := p.readTagged(p.ReadInt32())
	if p.Err() != nil {
		p.dropFiles(mark)
		return nil
	}
	return v
}

func (p *Parcel) readTagged(tag int32) any {
	switch tag {
	case tagNull:
		return nil
	case tagString:
		return valueOf(p.ReadNullableString())
	case tagBool:
		return p.ReadBool()
	case tagInt8:
		return p.ReadInt8()
	case tagInt16:
		return p.readInt16()
	case tagChar:
		return p.ReadChar()
	case tagInt32:
		return p.ReadInt32()
	case tagInt64:
		return p.ReadInt64()
	case tagFloat32:
		return p.ReadFloat32()
	case tagFloat64:
		return p.ReadFloat64()
	case tagCharSequence:
		return valueOf(p.readText())
	case tagSize:
		return Size{p.ReadInt32(), p.ReadInt32()}
	case tagSizeF:
		return SizeF{p.ReadFloat32(), p.ReadFloat32()}
	case tagObject:
		return p.ReadObject()
	case tagBytes:
		return p.ReadBytes()
	case tagBools:
		return ReadSlice(p, (*Parcel).ReadBool)
	case tagInt16s:
		return ReadSlice(p, (*Parcel).readInt16)
	case tagChars:
		return ReadSlice(p, (*Parcel).ReadChar)
	case tagInt32s:
		return ReadNumbers[int32](p)
	case tagInt64s:
		return ReadNumbers[int64](p)
	case tagFloat32s:
		return ReadNumbers[float32](p)
	case tagFloat64s:
		return ReadNumbers[float64](p)
	case tagStrings:
		return valuesOf(ReadSlice(p, (*Parcel).ReadNullableString))
	case tagCharSequences:
		return valuesOf(ReadSlice(p, (*Parcel).readText))
	case tagSparseBools:
		return ReadSparseArray(p, (*Parcel).ReadBool)
	}
	if !p.descend((*Parcel).Malformed) {
		return nil
	}
	v := p.readNestedValue(tag)
	p.live().depth--
	return v
}

func (p *Parcel) readNestedValue(tag int32) any {
	switch tag {
	case tagBundle:
		return p.ReadBundle()
	case tagPersistableBundle:
		return p.readPersistable()
	case tagList:
		return readSized(p, (*Parcel).ReadList)
	case tagObjectArray:
		return ObjectArray(readSized(p, (*Parcel).ReadList))
	case tagMap:
		return readSized(p, (*Parcel).ReadMap)
	case tagSparseArray:
		return readSized(p, func(p *Parcel) map[int32]any { return ReadSparseArray(p, (*Parcel).ReadValue) })
	case tagSerializable:
		return readSized(p, (*Parcel).readSerialValue)
	case tagParcelable:
		if h := p.readHeld(); len(h.value.data) > 0 {
			return h
		}
	case tagParcelableArray:
		if value := p.readOpaque(); len(value.data) > 0 {
			return ParcelableArray{value}
		}
	default:
		p.Malformed("a value has the unknown tag %d", tag)
	}
	return nil
}

func readSized[T any](p *Parcel, read func(*Parcel) T) T {
	end := p.endOf("a tagged value", int(p.ReadInt32()))
	v := read(p)
	p.expectEnd("a tagged value", end)
	return v
}

// valueOf returns *v, or nil for nil.
func valueOf[T any](v *T) any {
	if v == nil {
		return nil
	}
	return *v
}

// valuesOf returns s as a []T, unless that would lose a null element.
func valuesOf[T any](s []*T) any {
	if s == nil {
		return []T(nil)
	}
	if slices.Contains(s, nil) {
		return s
	}
	values := make([]T, len(s))
	for i, v := range s {
		values[i] = *v
	}
	return values
}
