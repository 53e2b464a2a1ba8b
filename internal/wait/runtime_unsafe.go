package wait

import (
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/gobinder/gobinder/internal/linux"
)

// The runtime keeps these for libraries, with their signatures (go.dev/issue/67401).

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

//go:linkname goyield runtime.goyield
func goyield()

// NewTimeSlice lets the goroutines of this P run. A busy goroutine that never does that is preempted every
// 10 ms, and then, as after runtime.Gosched, it goes on in another thread, often on its peer's CPU.
func NewTimeSlice() { goyield() }

// A Sleeper makes the system calls in which a goroutine sleeps. The zero value is ready, and its methods
// may run on several goroutines.
//
// A goroutine keeps its P in a system call until the runtime's monitor takes that away, which can take
// 10 ms. Meanwhile other goroutines may lack it. And each time that the monitor finds work after a rest,
// it wakes some sixty times. So a sleep gives its P up at once, and the monitor can rest. But a lone
// sleeper that comes back often keeps its P, and then the monitor is never roused.
type Sleeper struct {
	sleepers atomic.Int32
	last     atomic.Int64 // when a sleep last began
}

// keeping says that a sleep of this process keeps its P. Only one at a time may, so that others are left.
var keeping atomic.Bool

func (s *Sleeper) begin() (keep bool) {
	now := Now()
	alone, often := s.sleepers.Add(1) == 1, now-time.Duration(s.last.Swap(int64(now))) < lapse
	if keep = alone && often && keeping.CompareAndSwap(false, true); !keep {
		return false
	}
	if runtime.GOMAXPROCS(0) == 1 {
		runtime.Gosched() // no other goroutine can run meanwhile
	} else {
		goyield() // or the monitor would take the sleep for the end of a long time slice
	}
	return true
}

func (s *Sleeper) end(kept bool) {
	if s.sleepers.Add(-1); kept {
		keeping.Store(false)
	}
}

// Futexes is futex_waitv. It ignores errors: each one means "look again".
func (s *Sleeper) Futexes(entries unsafe.Pointer, count int) {
	keep := s.begin()
	if keep {
		_, _, _ = syscall.Syscall6(linux.SYS_FUTEX_WAITV, uintptr(entries), uintptr(count), 0, 0, 0, 0)
	} else {
		block(linux.SYS_FUTEX_WAITV, entries, uintptr(count), nil, 0, 0)
	}
	s.end(keep)
}

// Epoll is epoll_wait, and returns how many events it has stored. Its one error, EINTR, is none.
func (s *Sleeper) Epoll(fd int, events []linux.EpollEvent, millis int) (n int) {
	if millis == 0 {
		n, _ = linux.EpollWait(fd, events, 0)
		return max(n, 0)
	}
	keep := s.begin()
	if keep {
		n, _ = linux.EpollWait(fd, events, millis)
	} else {
		n = int(block(linux.SYS_EPOLL_PWAIT, nil, uintptr(fd), unsafe.Pointer(&events[0]), uintptr(len(events)), uintptr(millis)))
	}
	s.end(keep)
	return max(n, 0)
}

// block makes a call whose first two arguments are p and n, or else n and q. The stack cannot move
// meanwhile, so they may point into it.
//
//go:nosplit
//go:norace
//go:noinline
func block(trap uintptr, p unsafe.Pointer, n uintptr, q unsafe.Pointer, third, fourth uintptr) (result uintptr) {
	first, second := uintptr(p), n
	if p == nil {
		first, second = n, uintptr(q)
	}
	entersyscallblock()
	result, _, _ = syscall.RawSyscall6(trap, first, second, third, fourth, 0, 0)
	exitsyscall()
	return result
}
