package attend

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wait"
)

const (
	watchdogTick = time.Millisecond
	// grace is how long a handler that the watchdog finds running has to end.
	grace = 100 * time.Microsecond
	// relieved, in Worker.handler, says that the worker is no longer a looker.
	relieved = 1<<64 - 1
)

// The watchdog runs only while there are bold workers, so an idle process has no timer. The crew's lock
// guards it.
type watchdog struct {
	bold    []*Worker
	needed  atomic.Bool // there are some; anyone may read it
	timer   *time.Timer
	ticking bool
}

// watch makes w bold.
func (c *Crew) watch(w *Worker) {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := &c.watchdog
	w.bold, d.bold = true, append(d.bold, w)
	d.needed.Store(true)
	switch {
	case d.timer == nil:
		d.timer = time.AfterFunc(watchdogTick, c.tick)
	case !d.ticking:
		d.timer.Reset(watchdogTick)
	}
	d.ticking = true
}

// forget is for w's own goroutine.
func (d *watchdog) forget(w *Worker) {
	if w.bold {
		w.bold = false
		d.remove(w)
	}
}

func (d *watchdog) remove(w *Worker) {
	d.bold = slices.DeleteFunc(d.bold, func(other *Worker) bool { return other == w })
	d.needed.Store(len(d.bold) > 0)
}

// A suspect is a bold worker that was seen in a handler.
type suspect struct {
	*Worker
	number uint64
}

func (s suspect) movedOn() bool { return s.handler.Load() != s.number }

func (c *Crew) suspects() (list []suspect) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range c.watchdog.bold {
		if number := w.handler.Load(); number != 0 {
			list = append(list, suspect{w, number})
		}
	}
	return list
}

func (c *Crew) tick() {
	c.report()
	list := c.suspects()
	for i := 0; i < 64 && len(list) > 0; i++ { // a quick handler ends meanwhile, if it has a CPU
		wait.Pause()
		list = slices.DeleteFunc(list, suspect.movedOn)
	}
	if len(list) > 0 {
		c.machine.Nap(grace)
		c.relieve(list, maxCaution)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	d := &c.watchdog
	if d.ticking = len(d.bold) > 0; d.ticking {
		d.timer.Reset(watchdogTick)
	}
}

// Relieve is for a handler that is about to wait for another process, which may call back.
func (c *Crew) Relieve() {
	if c.watchdog.needed.Load() {
		c.relieve(c.suspects(), maxCaution/16)
	}
}

// relieve leaves on behalf of those who are still in the same handler.
func (c *Crew) relieve(list []suspect, caution int32) {
	for _, s := range list {
		c.mu.Lock()
		stuck := s.handler.CompareAndSwap(s.number, relieved)
		if stuck {
			c.watchdog.remove(s.Worker)
		}
		c.mu.Unlock()
		if stuck {
			c.beware(caution)
			c.lookerLeft()
		}
	}
}
