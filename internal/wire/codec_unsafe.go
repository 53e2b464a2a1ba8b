package wire

import "unsafe"

// Encoded sizes.
const (
	MessageSize    = int(unsafe.Sizeof(Message{}))
	LaneRecordSize = int(unsafe.Sizeof(LaneRecord{}))
	LaneExtrasSize = int(unsafe.Sizeof(LaneExtras{}))
	LaneLoanSize   = int(unsafe.Sizeof(LaneLoan{}))
)

// Plain lists the types that travel as their own bytes. None holds a pointer or hidden padding.
type Plain interface {
	Message | LaneRecord | LaneExtras | LaneLoan | Object | Hello | Welcome | Offer | FilePacket | uint32
}

// Bytes returns v's own memory.
func Bytes[T Plain](v *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v)) }

// SliceBytes returns the memory of list's elements.
func SliceBytes[T Plain](list []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(list))), len(list)*int(unsafe.Sizeof(list[0])))
}

// Decode copies the start of record into v and returns the rest, or false if record is too short.
func Decode[T Plain](v *T, record []byte) (tail []byte, ok bool) {
	size := int(unsafe.Sizeof(*v))
	if len(record) < size {
		return nil, false
	}
	*v = *(*T)(unsafe.Pointer(&record[0])) // amd64 and arm64 allow any alignment
	return record[size:], true
}

// EncodeLaneRecord writes h at the start of record and returns the rest. It goes field by field: the
// fields have just been set, and a wider load of them would stall.
func EncodeLaneRecord(record []byte, h *LaneRecord) (tail []byte) {
	to := (*LaneRecord)(unsafe.Pointer(&record[:LaneRecordSize][0]))
	to.ID, to.Handle, to.Chain, to.Deadline = h.ID, h.Handle, h.Chain, h.Deadline
	to.Code, to.Flags, to.Slot, to.Offset, to.Size = h.Code, h.Flags, h.Slot, h.Offset, h.Size
	return record[LaneRecordSize:]
}

// DecodeSlice appends a copy of each whole element in tail to list.
func DecodeSlice[T Plain](list []T, tail []byte) []T {
	var v T
	for tail, ok := Decode(&v, tail); ok; tail, ok = Decode(&v, tail) {
		list = append(list, v)
	}
	return list
}

// overlay imposes T on the start of mem, which is page-aligned.
func overlay[T StatusPage | LaneState](mem []byte) *T {
	var v *T
	return (*T)(unsafe.Pointer(unsafe.SliceData(mem[:unsafe.Sizeof(*v)])))
}
