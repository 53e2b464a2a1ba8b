package wait

import (
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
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

// A Sleeper makes the system calls in which a goroutine sleeps. The zero value is ready, and its method
// may run on several goroutines.
//
// A goroutine keeps its P in a system call until the monitor takes that away, which can take 10 ms.
// Meanwhile other goroutines may lack it, and the monitor wakes some sixty times. So a sleep gives the P
// up at once, unless the last one was short.
type Sleeper struct{ short atomic.Bool }

// Syscall makes a call whose only pointer is its first argument, or with second its second.
func (s *Sleeper) Syscall(trap uintptr, p unsafe.Pointer, second bool, args [5]uintptr) (result uintptr) {
	began := Now()
	if short := s.short.Load(); short && second {
		result, _, _ = syscall.Syscall6(trap, args[0], uintptr(p), args[1], args[2], args[3], args[4])
	} else if short {
		result, _, _ = syscall.Syscall6(trap, uintptr(p), args[0], args[1], args[2], args[3], args[4])
	} else {
		result = block(trap, p, second, &args)
	}
	s.short.Store(Now()-began < longSleep)
	return result
}

//go:nosplit
//go:norace
//go:noinline
func block(trap uintptr, p unsafe.Pointer, second bool, args *[5]uintptr) (result uintptr) {
	entersyscallblock()
	if second {
		result, _, _ = syscall.RawSyscall6(trap, args[0], uintptr(p), args[1], args[2], args[3], args[4])
	} else {
		result, _, _ = syscall.RawSyscall6(trap, uintptr(p), args[0], args[1], args[2], args[3], args[4])
	}
	exitsyscall()
	return result
}
