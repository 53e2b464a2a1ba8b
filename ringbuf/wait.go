package ringbuf

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wait"
)

const armed = 1

// A bell is a futex word in shared memory. The sleeper arms it and then looks at the ring; the other
// end changes the ring and then looks at the bell. Both are sequentially consistent, so at least one
// sees the other, and no wake-up is lost.
//
// Both sides write with Swap, not Store: under the race detector, a Store to memory outside Go's heap
// is only a release, and the look that follows can overtake it.
type bell struct{ word atomic.Uint32 }

func (b *bell) arm() {
	if b.word.Load() != armed {
		b.word.Swap(armed) // publish: sleeper
	}
}

// take disarms the bell and reports whether it was armed.
func (b *bell) take() bool {
	return b.word.Load() != 0 && b.word.Swap(0) != 0 // observe: sleeper
}

func (b *bell) wake() { futexWake(&b.word, futexShared, anyBit) }

// A Waiter sleeps until any of several rings has a record, or until another goroutine calls Wake:
//
//	ticket := w.Ticket()
//	if nothingElseToDo() && a.Arm() && b.Arm() {
//		w.Sleep(ticket, a, b)
//	}
//
// Each ring has its own futex word and Wake uses a private one, so one peer cannot silence another.
// The zero value is ready, and all methods may run at the same time.
type Waiter struct {
	wakes    atomic.Uint32
	sleepers atomic.Int32
	sleeper  wait.Sleeper
}

// MaxRings returns the most rings that one Sleep should watch. It is lower where the kernel lacks
// futex_waitv (before Linux 5.16), since each ring then takes a thread.
func MaxRings() int {
	if haveWaitv() {
		return maxWaitv - 1
	}
	return 8
}

// Ticket returns a value for Sleep. Take it before checking whatever Wake announces.
func (w *Waiter) Ticket() uint32 { return w.wakes.Load() }

// Wake ends one Sleep, and every Sleep whose ticket is taken but which has not begun.
func (w *Waiter) Wake() {
	w.wakes.Add(1)
	if w.sleepers.Load() > 0 {
		futexWake(&w.wakes, futexPrivate, anyBit)
	}
}

// Sleep blocks until one of the armed rings is notified or Wake is called. It may return for no
// reason. It does not touch the consumers' state, so others may use them meanwhile.
func (w *Waiter) Sleep(ticket uint32, rings ...*Consumer) {
	var few [16]*bell
	bells := few[:0]
	for _, c := range rings {
		bells = append(bells, &c.shared.data)
	}
	w.sleep(ticket, bells)
}

func (w *Waiter) sleep(ticket uint32, bells []*bell) {
	w.sleepers.Add(1)
	defer w.sleepers.Add(-1)
	if haveWaitv() && len(bells) < maxWaitv {
		futexWaitv(&w.sleeper, &w.wakes, ticket, bells)
		return
	}
	w.sleepWithThreads(ticket, bells)
}

// sleepWithThreads stands in for futex_waitv: a goroutine waits on each bell and passes it on.
func (w *Waiter) sleepWithThreads(ticket uint32, bells []*bell) {
	var (
		bit     = uint32(1) << rand.IntN(32) // so that this sleep's wake-ups seldom disturb another's
		over    atomic.Bool
		stopped = make(chan struct{}, len(bells))
	)
	for _, b := range bells {
		go func() {
			if !over.Load() {
				futexWait(&b.word, futexShared, armed, bit)
			}
			if !over.Load() {
				// Not Wake, which might pick another sleeper and leave this one with no watcher on b.
				w.wakes.Add(1)
				futexWakeAll(&w.wakes, futexPrivate, bit)
			}
			stopped <- struct{}{}
		}()
	}
	wait.NewTimeSlice() // the watchers need a P
	futexWait(&w.wakes, futexPrivate, ticket, bit)
	over.Store(true)

	// A watcher may not have reached the kernel yet, so repeat; a peer can requeue one out of reach,
	// so not for ever.
	left := len(bells)
	for tries := 0; left > 0 && tries < 1000; tries++ {
		for _, b := range bells {
			futexWake(&b.word, futexShared, bit)
		}
		retry := time.After(time.Millisecond)
		for waiting := true; waiting && left > 0; {
			select {
			case <-stopped:
				left--
			case <-retry:
				waiting = false
			}
		}
	}
}

// await spins and then sleeps on b until ready is true or ctx ends.
func (w *Waiter) await(ctx context.Context, s *Spinner, b *bell, ready func() bool) error {
	if err := ctx.Err(); err != nil || s.Spin(ready) {
		return err
	}
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, w.Wake)()
	}
	defer b.take()
	for {
		ticket := w.Ticket()
		b.arm()
		if ready() {
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		w.sleep(ticket, []*bell{b})
	}
}
