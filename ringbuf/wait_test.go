//go:build linux

package ringbuf

import (
	"testing"
	"time"
)

// Without futex_waitv, a ring must wake the sleeper that watches it, whoever else shares the Waiter.
func TestWatcherWakesItsOwnSleeper(t *testing.T) {
	var w Waiter
	sleep := func(c *Consumer) chan struct{} {
		woke := make(chan struct{})
		go func() {
			defer close(woke)
			for ticket := w.Ticket(); c.Arm(); ticket = w.Ticket() {
				w.sleepWithThreads(ticket, []*bell{&c.shared.data})
			}
		}()
		time.Sleep(20 * time.Millisecond) // orders the sleepers in the kernel; too short only weakens the test
		return woke
	}
	w.sleepers.Add(2)
	first, firstEnd := pair(64)
	second, secondEnd := pair(64)
	firstWoke, secondWoke := sleep(firstEnd), sleep(secondEnd)
	wake := func(p *Producer, woke chan struct{}) {
		if err := p.Write(t.Context(), []byte("x")); err != nil {
			t.Fatal(err)
		}
		select {
		case <-woke:
		case <-time.After(10 * time.Second):
			t.Fatal("a record did not wake its ring's sleeper")
		}
	}
	wake(second, secondWoke)
	wake(first, firstWoke)
}
