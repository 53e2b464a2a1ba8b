package parcelmem

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// freePages frees the whole pages of shared memory within b, in every process that maps them.
func freePages(b []byte) {
	page := os.Getpagesize()
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) % uintptr(page))
	if length := (len(b) - skip) / page * page; length > 0 {
		_ = unix.Madvise(b[skip:skip+length], linux.MADV_REMOVE) // on failure they stay, which is safe
	}
}
