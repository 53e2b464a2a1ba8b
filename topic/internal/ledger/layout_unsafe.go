package ledger

import "unsafe"

var _ [SharedSize - max(unsafe.Sizeof(Board{}), unsafe.Sizeof(Claims{}))]byte // both fit

// BoardAt returns the board in a mapping of SharedSize bytes.
func BoardAt(memory []byte) *Board { return (*Board)(unsafe.Pointer((*[SharedSize]byte)(memory))) }

// ClaimsAt returns the claims in a mapping of SharedSize bytes.
func ClaimsAt(memory []byte) *Claims { return (*Claims)(unsafe.Pointer((*[SharedSize]byte)(memory))) }
