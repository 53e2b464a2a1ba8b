package wait

import (
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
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

// longSleep is about the time that the runtime's monitor takes to notice a thread in a system call.
const longSleep = 200 * time.Microsecond

// A Sleeper makes the system calls in which a goroutine sleeps. The zero value is ready, and its methods
// may run on several goroutines.
//
// A goroutine keeps its P in a system call until the monitor takes that away, which can take 10 ms.
// Meanwhile other goroutines may lack it, and the monitor wakes some sixty times. So a sleep gives the P
// up at once, unless the last one was short.
type Sleeper struct{ short atomic.Bool }

// Futexes is futex_waitv. It ignores errors: each one means "look again".
func (s *Sleeper) Futexes(entries unsafe.Pointer, count int) {
	began := Now()
	if s.short.Load() {
		_, _, _ = syscall.Syscall6(unix.SYS_FUTEX_WAITV, uintptr(entries), uintptr(count), 0, 0, 0, 0)
	} else {
		block(unix.SYS_FUTEX_WAITV, entries, uintptr(count), nil, 0, 0)
	}
	s.short.Store(Now()-began < longSleep)
}

// Epoll is epoll_wait, and returns how many events it has stored.
func (s *Sleeper) Epoll(fd int, events []unix.EpollEvent, millis int) (n int) {
	began := Now()
	if millis == 0 || s.short.Load() {
		n, _ = unix.EpollWait(fd, events, millis) // only EINTR can happen
	} else {
		n = int(block(unix.SYS_EPOLL_PWAIT, nil, uintptr(fd), unsafe.Pointer(&events[0]), uintptr(len(events)), uintptr(millis)))
	}
	if millis != 0 {
		s.short.Store(Now()-began < longSleep)
	}
	return max(n, 0)
}

// block makes a call whose first two arguments are p and n, or else n and q. The stack cannot move
// meanwhile, so they may point into it.
//
//go:nosplit
//go:norace
//go:noinline
func block(trap uintptr, p unsafe.Pointer, n uintptr, q unsafe.Pointer, third, fourth uintptr) (result uintptr) {
	entersyscallblock()
	first, second := uintptr(p), n
	if p == nil {
		first, second = n, uintptr(q)
	}
	result, _, _ = syscall.RawSyscall6(trap, first, second, third, fourth, 0, 0)
	exitsyscall()
	return result
}
