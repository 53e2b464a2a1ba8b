package attend

import (
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wait"
)

const (
	// A handler that takes longer than longHandler is worth waking another goroutine for.
	longHandler = 8 * time.Microsecond
	// A long handler makes workers careful for as many calls as would cost the time that it took.
	carefulCost = 100 * time.Nanosecond
	maxCaution  = 1 << 14
	// While jobs wait, care means another goroutine and a queue, and so costs as much as this many calls.
	crowdedCost = 32
	// timeEvery is how seldom a bold worker times a handler, while they are quick.
	timeEvery = 16
	// A bold worker that has had no pause for spreadAfter starts another. A source is read by one worker
	// at a time, so a second is no help with it unless handlers take longer than that reading, takeCost.
	spreadAfter = 50 * time.Microsecond
	takeCost    = time.Microsecond
)

// A Worker is one goroutine of a crew. It is a looker, except in a careful handler and asleep.
type Worker struct {
	crew         *Crew
	post, source int     // where to look next
	from         *Source // of the last job
	poller       Poller
	look         func() bool // is what that polls
	turns, calls uint64
	size         int  // of the last request
	worked       bool // has read a ring since it last slept
	hasty        bool // its handlers take less than takeCost, so it is not worth its while to queue for a source
	streaming    bool // has run a handler since then

	bold             bool          // is known to the watchdog
	handler          atomic.Uint64 // while bold: the number of the one that it is in, or 0, or relieved
	surplus          bool          // is bold, and one too many
	began, busySince time.Duration // 0 if not known
}

// work begins with a shift, if it is given one, and else as a looker.
func (c *Crew) work(s shift) {
	w, resigned := &Worker{crew: c}, false
	w.look = func() bool {
		if !c.allHot.Load() {
			c.heat() // only now is it known that the poller polls at all
		}
		w.from = c.ready(nil)
		return w.from != nil || c.queue.length.Load() > 0 || c.noSources()
	}
	defer func() {
		if !resigned { // a handler called runtime.Goexit, as t.Fatal does
			w.leave()
		}
	}()
	for !resigned {
		if s.post != nil {
			c.sleep(s)
			w.worked, w.streaming = false, false
		}
		for w.serve() || w.poll() {
		}
		s, resigned = w.rest()
	}
}

// serve runs a job, and reports whether it is worth looking for another at once.
func (w *Worker) serve() bool {
	job, progress := w.find()
	if job != nil {
		job.Run(w)
	}
	if job != nil && !w.bold && w.crew.lastTimed.Load() == computed && w.crew.pending(nil) {
		// The caller, or the worker that was started for the rest, may be waiting for this CPU.
		w.takePoller().GiveWay()
	}
	if w.turns%64 == 0 {
		wait.NewTimeSlice()
	}
	return progress && !w.surplus
}

func (w *Worker) find() (job Job, progress bool) {
	c := w.crew
	// Queued jobs come first, or a queue would never shrink; but not to the exclusion of the rest.
	if w.turns++; w.turns%4 != 0 {
		if job = c.queue.pop(); job != nil {
			return job, true
		}
	}
	posts, patient := *c.posts.Load(), !w.hasty || c.lookers.Load() == 1
	for i := 0; i <= len(posts) && len(posts) > 0; i++ { // the first post twice, since this may start in it
		if w.post >= len(posts) {
			w.post = 0
		}
		for p := posts[w.post]; w.source < len(p.sources) && !p.cold.Load(); {
			s := p.sources[w.source]
			if w.source++; !s.Ring.Ready() {
				continue
			}
			w.worked, w.from, progress = true, s, patient
			if job = s.Take(patient); job != nil {
				return job, true
			}
		}
		w.post, w.source = w.post+1, 0
	}
	job = c.queue.pop()
	return job, progress || job != nil
}

// poll waits a little for a job, and reports whether one came. Only the last looker does; but while
// handlers compute there is work for every core, and a thread that sleeps may not get its own back.
func (w *Worker) poll() bool {
	c := w.crew
	w.busySince, w.surplus = 0, false
	if lookers := c.lookers.Load(); (lookers > 1 || !w.worked) && (c.lastTimed.Load() != computed || int(lookers) > c.machine.Cores()) {
		return false
	}
	if !w.takePoller().Poll(w.look, w.size) {
		return false
	}
	if w.from != nil { // there is no need to search
		if job := w.from.Take(true); job != nil {
			job.Run(w)
		}
		return true
	}
	return !c.noSources()
}

// takePoller returns the worker's poller, which it keeps until it rests.
func (w *Worker) takePoller() Poller {
	if w.poller == nil {
		w.poller = w.crew.sparePoller()
	}
	return w.poller
}

func (c *Crew) sparePoller() (p Poller) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := len(c.pollers) - 1; last >= 0 {
		p, c.pollers = c.pollers[last], c.pollers[:last]
		return p
	}
	return c.machine.NewPoller()
}

// rest returns a shift to sleep; or none, if the worker is to look again or is needed no more.
func (w *Worker) rest() (s shift, resigned bool) {
	c := w.crew
	c.report()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchdog.forget(w)
	if w.poller != nil {
		c.pollers, w.poller = append(c.pollers, w.poller), nil
	}
	if c.lookers.Add(-1) == 0 && !c.cool(&s) {
		c.lookers.Add(1)
		return s, false
	}
	return s, s.post == nil
}

// Begin comes before a handler, whose request has size bytes. Slow says that it is known to take long.
func (w *Worker) Begin(size int, slow bool) {
	c := w.crew
	w.size, w.began = size, 0
	w.calls++
	if slow || c.caution.Load() > 0 || !w.streaming && !c.pending(nil) {
		w.leave()
		w.began = c.now()
		return
	}
	if !w.bold {
		c.watch(w)
	}
	if !c.allHot.Load() {
		c.heat()
	}
	if w.calls%timeEvery == 0 || c.lastTimed.Load() != quick {
		w.began = c.now()
	}
	w.handler.Store(w.calls)
}

// leave stops being a looker.
func (w *Worker) leave() {
	c := w.crew
	if w.bold {
		c.mu.Lock()
		c.watchdog.forget(w)
		c.mu.Unlock()
	}
	c.lookerLeft()
}

// lookerLeft sees to it that the rings are still watched.
func (c *Crew) lookerLeft() {
	c.report()
	if c.lookers.Add(-1) > 0 {
		return
	}
	watched := false
	if !c.pending(nil) {
		c.mu.Lock()
		watched = c.lookers.Load() > 0 || c.cool(nil)
		c.mu.Unlock()
	}
	if !watched {
		c.summon()
	}
}

// End comes after the handler, and before its reply.
func (w *Worker) End() {
	c := w.crew
	if w.bold && w.handler.Swap(0) == relieved {
		w.bold = false
	}
	if !w.bold {
		if c.lookers.Add(1); w.streaming && !c.allHot.Load() {
			c.heat() // the reply may bring the next call at once
		}
	}
	if w.streaming = true; w.began != 0 {
		w.judge(c.now())
	}
}

// The kinds of handler, as far as their time tells.
const (
	quick int32 = iota
	computed
	blocked
)

func kindOf(took time.Duration) int32 {
	switch {
	case took > watchdogTick/2:
		return blocked
	case took > longHandler:
		return computed
	}
	return quick
}

// judge draws the lessons from a handler that was timed.
func (w *Worker) judge(now time.Duration) {
	c, took := w.crew, now-w.began
	kind, last := kindOf(took), c.lastTimed.Load()
	if w.hasty = took < takeCost; kind != last {
		c.lastTimed.Store(kind)
	}
	switch {
	case kind == blocked || kind == computed && last != quick: // once is no proof: any handler can be interrupted
		c.beware(int32(min(took/carefulCost, maxCaution)))
	case !w.bold:
		if c.caution.Load() <= 0 {
			break
		}
		if c.pending(nil) {
			c.caution.Add(-crowdedCost)
		} else {
			c.caution.Add(-1)
		}
	case w.busySince == 0:
		w.busySince = now
	case now-w.busySince >= spreadAfter:
		w.busySince = now
		except := w.from
		if !w.hasty {
			except = nil
		}
		spare := max(c.machine.Cores()-1, 1) - int(c.lookers.Load()) // one core is left to the callers
		if w.surplus = spare < 0; spare > 0 && c.pending(except) {
			c.recruit()
		}
	}
}

func (c *Crew) beware(calls int32) {
	if c.caution.Load() < calls {
		c.caution.Store(calls)
	}
}
