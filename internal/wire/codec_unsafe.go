package wire

import "unsafe"

// Encoded sizes.
const (
	MessageSize    = int(unsafe.Sizeof(Message{}))
	LaneRecordSize = int(unsafe.Sizeof(LaneRecord{}))
)

// Plain lists the types that travel as their own bytes. None holds a pointer or hidden padding.
type Plain interface {
	Message | LaneRecord | Object | Hello | Welcome | FilePacket | uint32
}

// Bytes returns v's own memory.
func Bytes[T Plain](v *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v)) }

// SliceBytes returns the memory of list's elements.
func SliceBytes[T Plain](list []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(list))), len(list)*int(unsafe.Sizeof(list[0])))
}

// Decode copies the start of record into v and returns the rest, or false if record is too short.
func Decode[T Plain](v *T, record []byte) (tail []byte, ok bool) {
	dst := Bytes(v)
	if len(record) < len(dst) {
		return nil, false
	}
	return record[copy(dst, record):], true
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
