package parcel

import "math"

// The four helpers below take their slow path as a parameter because the compiler charges far
// less for calling a parameter than for a direct call. That keeps the exported methods within its
// budget for inlining.

func (p *Parcel) put32(v uint32, slow func(*Parcel, uint32)) {
	if s := p.s; s != nil && len(s.data)+4 <= s.room {
		s.data = le.AppendUint32(s.data, v)
	} else {
		slow(p, v)
	}
}

func (p *Parcel) put64(v uint64, slow func(*Parcel, uint64)) {
	if s := p.s; s != nil && len(s.data)+8 <= s.room {
		s.data = le.AppendUint64(s.data, v)
	} else {
		slow(p, v)
	}
}

func (p *Parcel) get32(fail func(*Parcel, int)) uint32 {
	if s := p.s; s != nil && s.pos+4 <= len(s.data) {
		s.pos += 4
		return le.Uint32(s.data[s.pos-4:])
	}
	fail(p, 4)
	return 0
}

func (p *Parcel) get64(fail func(*Parcel, int)) uint64 {
	if s := p.s; s != nil && s.pos+8 <= len(s.data) {
		s.pos += 8
		return le.Uint64(s.data[s.pos-8:])
	}
	fail(p, 8)
	return 0
}

func (p *Parcel) growAndPut32(v uint32) {
	if b := p.extend(4); b != nil {
		le.PutUint32(b, v)
	}
}

func (p *Parcel) growAndPut64(v uint64) {
	if b := p.extend(8); b != nil {
		le.PutUint64(b, v)
	}
}

// WriteBool writes an AIDL boolean.
func (p *Parcel) WriteBool(v bool) {
	var n uint32
	if v {
		n = 1
	}
	p.put32(n, (*Parcel).growAndPut32)
}

// ReadBool reads an AIDL boolean: anything but 0 is true.
func (p *Parcel) ReadBool() bool { return p.get32((*Parcel).failShort) != 0 }

// WriteInt8 writes an AIDL byte, which takes four.
func (p *Parcel) WriteInt8(v int8) { p.put32(uint32(v), (*Parcel).growAndPut32) }

// ReadInt8 reads an AIDL byte.
func (p *Parcel) ReadInt8() int8 { return int8(p.get32((*Parcel).failShort)) }

func (p *Parcel) writeInt16(v int16) { p.WriteInt32(int32(v)) }

func (p *Parcel) readInt16() int16 { return int16(p.ReadInt32()) }

// WriteChar writes an AIDL char: one UTF-16 unit.
func (p *Parcel) WriteChar(v uint16) { p.put32(uint32(v), (*Parcel).growAndPut32) }

// ReadChar reads an AIDL char.
func (p *Parcel) ReadChar() uint16 { return uint16(p.get32((*Parcel).failShort)) }

// WriteInt32 writes an AIDL int.
func (p *Parcel) WriteInt32(v int32) { p.put32(uint32(v), (*Parcel).growAndPut32) }

// ReadInt32 reads an AIDL int.
func (p *Parcel) ReadInt32() int32 { return int32(p.get32((*Parcel).failShort)) }

// WriteUint8 writes v as an int.
func (p *Parcel) WriteUint8(v uint8) { p.WriteUint32(uint32(v)) }

// ReadUint8 reads what WriteUint8 wrote. An int out of range is an error.
func (p *Parcel) ReadUint8() uint8 { return uint8(p.readUpTo(math.MaxUint8)) }

// WriteUint16 writes v as an int.
func (p *Parcel) WriteUint16(v uint16) { p.WriteUint32(uint32(v)) }

// ReadUint16 reads what WriteUint16 wrote. An int out of range is an error.
func (p *Parcel) ReadUint16() uint16 { return uint16(p.readUpTo(math.MaxUint16)) }

func (p *Parcel) readUpTo(most int32) int32 {
	v := p.ReadInt32()
	if v < 0 || v > most {
		p.Malformed("an unsigned integer is %d, the range is 0 to %d", v, most)
		return 0
	}
	return v
}

// WriteUint32 writes v in four bytes.
func (p *Parcel) WriteUint32(v uint32) { p.put32(v, (*Parcel).growAndPut32) }

// ReadUint32 reads what WriteUint32 wrote.
func (p *Parcel) ReadUint32() uint32 { return p.get32((*Parcel).failShort) }

// WriteInt64 writes an AIDL long.
func (p *Parcel) WriteInt64(v int64) { p.put64(uint64(v), (*Parcel).growAndPut64) }

// ReadInt64 reads an AIDL long.
func (p *Parcel) ReadInt64() int64 { return int64(p.get64((*Parcel).failShort)) }

// WriteUint64 writes v in eight bytes.
func (p *Parcel) WriteUint64(v uint64) { p.put64(v, (*Parcel).growAndPut64) }

// ReadUint64 reads what WriteUint64 wrote.
func (p *Parcel) ReadUint64() uint64 { return p.get64((*Parcel).failShort) }

// WriteFloat32 writes an AIDL float.
func (p *Parcel) WriteFloat32(v float32) { p.put32(math.Float32bits(v), (*Parcel).growAndPut32) }

// ReadFloat32 reads an AIDL float.
func (p *Parcel) ReadFloat32() float32 { return math.Float32frombits(p.get32((*Parcel).failShort)) }

// WriteFloat64 writes an AIDL double.
func (p *Parcel) WriteFloat64(v float64) { p.put64(math.Float64bits(v), (*Parcel).growAndPut64) }

// ReadFloat64 reads an AIDL double.
func (p *Parcel) ReadFloat64() float64 { return math.Float64frombits(p.get64((*Parcel).failShort)) }
