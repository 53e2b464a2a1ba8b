package wait

import (
	"os"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// A machine is what a Poller runs on. Tests simulate one.
type machine struct {
	cpus      int           // in the affinity mask
	syscall   time.Duration // what the cheapest one costs
	now       func() time.Duration
	timeOfDay time.Duration // when now was 0
	yield     func()
}

// sleepCost estimates the CPU time that it takes to sleep and be woken.
func (m *machine) sleepCost() time.Duration {
	return min(max(200*m.syscall, 10*time.Microsecond), Default)
}

var thisMachine = sync.OnceValue(func() *machine {
	return &machine{cpus: runtime.NumCPU(), syscall: syscallCost(), now: Now, timeOfDay: time.Duration(epoch.UnixNano()), yield: Yield}
})

// syscallCost is measured, since it differs tenfold between machines.
func syscallCost() time.Duration {
	least := time.Millisecond
	for range 8 {
		began := Now()
		os.Getppid()
		least = min(least, Now()-began)
	}
	return least
}

var epoch = time.Now()

// Now reads the monotonic clock, which is quicker than time.Now.
func Now() time.Duration { return time.Since(epoch) }

// Pause tells the processor that this is a spin loop.
func Pause()

// Yield offers the CPU to another thread.
func Yield() {
	if linux.Present {
		_, _, _ = unix.RawSyscall(linux.SYS_SCHED_YIELD, 0, 0, 0)
	}
}

// Nap sleeps for a time too short for Go's timers. It takes a thread meanwhile.
func Nap(d time.Duration) { _ = linux.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil) }
