package parcel

import "unsafe"

func sizeOf[T any]() int {
	var v T
	return int(unsafe.Sizeof(v))
}

// numberBytes returns the memory of s, which on a little-endian machine is its wire form.
func numberBytes[T Number](s []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*sizeOf[T]())
}

// stringBytes returns the memory of s, which must not be written.
func stringBytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// ownedString turns b into a string without a copy. Nothing else may refer to b.
func ownedString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
