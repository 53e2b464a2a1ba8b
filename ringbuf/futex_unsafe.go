package ringbuf

import (
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/wait"
)

const (
	futexWaitBitset = 9
	futexWakeBitset = 10
	futexShared     = 0
	futexPrivate    = 128
	futex32         = 2
	anyBit          = 1<<32 - 1
	maxWaitv        = 128
)

// pollInterval is how often a sleeper looks again on a system without futexes.
const pollInterval = time.Millisecond

// waitvEntry is the kernel's struct futex_waitv.
type waitvEntry struct {
	value uint64
	word  *atomic.Uint32
	flags uint32
	_     uint32
}

// haveWaitv probes with no entries, which a kernel that has the call answers with EINVAL. An old
// kernel says ENOSYS and a container's filter EPERM; for a filter that kills, there is the variable.
var haveWaitv = sync.OnceValue(func() bool {
	if !linux.Present || os.Getenv("BINDER_NO_FUTEX_WAITV") != "" {
		return false
	}
	_, _, errno := unix.RawSyscall6(linux.SYS_FUTEX_WAITV, 0, 0, 0, 0, 0, 0)
	return errno == unix.EINVAL
})

// The waits ignore errors: each one (a changed word, a signal) means "look again".

func futexWaitv(s *wait.Sleeper, local *atomic.Uint32, ticket uint32, bells []*bell) {
	if len(bells) < 20 {
		var entries [20]waitvEntry
		waitOn(s, entries[:0], local, ticket, bells)
		return
	}
	waitOnMany(s, local, ticket, bells)
}

//go:noinline
func waitOnMany(s *wait.Sleeper, local *atomic.Uint32, ticket uint32, bells []*bell) {
	var entries [maxWaitv]waitvEntry // 3 KiB of stack that the common case is spared
	waitOn(s, entries[:0], local, ticket, bells)
}

func waitOn(s *wait.Sleeper, entries []waitvEntry, local *atomic.Uint32, ticket uint32, bells []*bell) {
	entries = append(entries, waitvEntry{value: uint64(ticket), word: local, flags: futex32 | futexPrivate})
	for _, b := range bells {
		entries = append(entries, waitvEntry{value: armed, word: &b.word, flags: futex32})
	}
	s.Futexes(unsafe.Pointer(&entries[0]), len(entries))
}

func futexWait(word *atomic.Uint32, scope uintptr, value, bit uint32) {
	if !linux.Present {
		wait.Nap(pollInterval)
		return
	}
	_, _, _ = unix.Syscall6(linux.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWaitBitset|scope, uintptr(value), 0, 0, uintptr(bit))
}

// futexWake wakes one sleeper. It never blocks, so the scheduler need not hear of it.
func futexWake(word *atomic.Uint32, scope uintptr, bit uint32) {
	if !linux.Present {
		return
	}
	_, _, _ = unix.RawSyscall6(linux.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWakeBitset|scope, 1, 0, 0, uintptr(bit))
}

func futexWakeAll(word *atomic.Uint32, scope uintptr, bit uint32) {
	if !linux.Present {
		return
	}
	_, _, _ = unix.RawSyscall6(linux.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWakeBitset|scope, math.MaxInt32, 0, 0, uintptr(bit))
}
