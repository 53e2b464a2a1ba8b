package wait

import (
	"sync/atomic"
	"unsafe"
)

// Prefetch starts to load the two cache lines at p. It cannot fault.
//
//go:noescape
func Prefetch(p *uint32)

// PrefetchForWrite also takes them from other cores.
//
//go:noescape
func PrefetchForWrite(p *uint32)

// Claim is PrefetchForWrite for a shared word that is about to change.
func Claim(word *atomic.Uint32) { PrefetchForWrite((*uint32)(unsafe.Pointer(word))) }
