// Package holes keeps a reader from paying for pages that a peer's memfd lacks.
//
// Touching a hole through a mapping, even to read it, allocates a page at the reader's expense, or
// raises SIGBUS if the kernel refuses one. Reading it with pread allocates nothing.
//
// Nothing here uses SEEK_HOLE. It takes the inode's lock, which a peer can hold for as long as it
// likes by stalling a write.
package holes

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

var pageSize = os.Getpagesize()

// haveCachestat is false before Linux 6.5, and under a filter that denies the call.
var haveCachestat = sync.OnceValue(func() bool {
	return errors.Is(linux.Cachestat(^uint(0), &linux.CachestatRange{}, &linux.Cachestat_t{}, 0), unix.EBADF)
})

// None reports whether the first size bytes of a memfd are all allocated. The answer lasts if the
// file is sealed against shrinking and against writes, present or future.
func None(fd, size int) bool {
	if haveCachestat() {
		var st linux.Cachestat_t
		err := linux.Cachestat(uint(fd), &linux.CachestatRange{Len: uint64(size)}, &st, 0)
		return err == nil && int(st.Cache+st.Evicted)*pageSize >= size // evicted pages are in swap
	}
	// This also counts pages beyond the end, so a peer that allocates as many there can deceive it.
	var st unix.Stat_t
	return unix.Fstat(fd, &st) == nil && st.Blocks*512 >= st.Size
}
