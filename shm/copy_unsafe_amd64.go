package shm

import (
	"unsafe"

	"github.com/klauspost/cpuid/v2"
)

// REP MOVSB overwrites whole cache lines without first fetching them from the core that read them
// last, which a vector loop must do. Go's copy uses it only on Intel, and only for an aligned target.
var fastStrings = cpuid.CPU.Supports(cpuid.ERMS, cpuid.FSRM)

// copyChunk bounds the time in assembly, where a goroutine cannot be preempted.
const copyChunk = 1 << 20

func copyLong(dst, src []byte) int {
	n := min(len(dst), len(src))
	ahead := uintptr(unsafe.Pointer(unsafe.SliceData(dst))) - uintptr(unsafe.Pointer(unsafe.SliceData(src)))
	// It copies forwards only, and on AMD it crawls when the target is a few bytes ahead within a page.
	if !fastStrings || n < longCopy || ahead < uintptr(n) || ahead%4096-1 < 63 {
		return copy(dst, src)
	}
	for done := 0; done < n; done += copyChunk {
		moveString(&dst[done], &src[done], min(n-done, copyChunk))
	}
	return n
}

//go:noescape
func moveString(dst, src *byte, n int)
