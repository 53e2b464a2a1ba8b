package binder

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

const (
	// A handler that takes longer than slowHandler is worth waking another goroutine for.
	slowHandler = 25 * time.Microsecond
	// timeEvery is how seldom handlers that are thought quick are timed.
	timeEvery = 32
	// watchdogTick: a handler that was thought quick holds the rings up for two ticks at most.
	watchdogTick = time.Millisecond
	// Two sleepers let one run a handler while the other stands by, with no hand-over.
	maxSleepers = 2
)

// The dispatcher reads the broker's messages and the lanes' calls, and runs handlers.
//
// One goroutine at a time attends the rings, and it runs each handler itself, because a hand-over
// would take longer than most calls. So that a slow handler holds up nobody, the attendant first
// leaves: it arms the rings, and the next sender wakes a sleeper, who takes over. In a stream of
// quick calls even that is too dear; there it stays, and a watchdog relieves it should it get stuck.
type dispatcher struct {
	session *session
	workers sync.WaitGroup
	waiter  ringbuf.Waiter
	alert   atomic.Bool // there is work that is in no ring

	// The attendant uses these without the lock while it polls; so may whoever relieves it, with the lock.
	broker  *ringbuf.Consumer
	lanes   []*inLane           // being read
	rings   []*ringbuf.Consumer // the broker's and theirs; replaced, never changed
	armed   bool
	spinner ringbuf.Spinner
	ready   func() bool

	mu       sync.Mutex
	attended bool
	sleepers *int      // those who sleep on the present rings
	busy     *incoming // the call that the attendant is running
	nextRing int
	lastSize int // of a request
	requests []func()
	ended    bool
	watchdog watchdog

	schedule
	inbound
}

type watchdog struct {
	timer       *time.Timer
	running     bool
	calls, seen uint64 // begun by the attendant, now and at the last tick
}

func (d *dispatcher) start(s *session, broker *ringbuf.Consumer) {
	d.session, d.broker, d.spinner = s, broker, ringbuf.NewSpinner(s.process.spin)
	d.ready = func() bool {
		d.disarm() // only now is it known that the spinner polls at all
		return d.pending()
	}
	d.watchdog.timer = time.AfterFunc(time.Hour, d.tick)
	d.watchdog.timer.Stop()
	d.makeTables()
	d.limit = s.process.workers
	s.status.WorkerLimit = uint32(min(d.limit, 1<<31))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.sleepers = new(int)
	d.setLanes(nil)
	d.spawn()
}

// spawn needs the session's memory held, as every worker does.
func (d *dispatcher) spawn() {
	d.session.memory.hold()
	d.workers.Go(d.work)
}

func (d *dispatcher) work() {
	defer d.session.memory.release()
	attending, worked := false, false
	d.mu.Lock()
	for {
		if !d.attended && !d.ended {
			attending, d.attended = true, true
		}
		// Calls that are queued come first, or a queue would never shrink; but not to the exclusion of the rest.
		polled := attending && (d.runnable.head == nil || d.started%4 == 0) && d.poll()
		attending = attending && !d.ended
		switch c := d.next(attending); {
		case c != nil:
			attending, worked = d.run(c, attending), true
		case polled:
			worked = true
			d.mu.Unlock() // let others in
			d.mu.Lock()
		case attending && worked && d.spin():
		case attending && d.sleep():
			attending, worked = false, false
		default:
			d.mu.Unlock()
			return
		}
	}
}

// next returns a call to run. Quick ones are left to an attendant that is free, since two goroutines
// on one stream of them only contend.
func (d *dispatcher) next(attending bool) *incoming {
	if c := d.runnable.head; c != nil && !attending && !d.ended && d.busy == nil && !c.speed().slow() {
		d.alert.Store(true)
		return nil
	}
	return d.runnable.pop()
}

// poll takes one record, from each ring in turn, and reports whether there was one.
func (d *dispatcher) poll() bool {
	if d.alert.Load() {
		requests := d.requests
		d.requests = nil
		d.alert.Store(false)
		for _, f := range requests {
			f()
		}
		return true
	}
	for range d.rings {
		if d.nextRing++; d.nextRing >= len(d.rings) {
			d.nextRing = 0
		}
		if i := d.nextRing; d.rings[i].Ready() && (i == 0 && d.readBroker() || i > 0 && d.readLane(d.lanes[i-1])) {
			return true
		}
	}
	return false
}

func (d *dispatcher) pending() bool {
	for _, ring := range d.rings {
		if ring.Ready() {
			return true
		}
	}
	return d.alert.Load()
}

func (d *dispatcher) spin() bool {
	d.spinner.Expect(d.lastSize)
	d.mu.Unlock()
	found := d.spinner.Spin(d.ready)
	d.mu.Lock()
	return found
}

// sleep gives up the rings and waits on them. It reports false if enough others do that already.
func (d *dispatcher) sleep() bool {
	ticket, rings, sleepers := d.waiter.Ticket(), d.rings, d.sleepers
	d.attended = false
	if !d.arm() {
		return true
	}
	if *sleepers >= maxSleepers {
		return false
	}
	*sleepers++
	lanes := d.lanes
	for _, l := range lanes {
		l.memory.hold() // the kernel finds a sleeper by the page of its futex
	}
	d.mu.Unlock()
	letOthersRun()
	d.waiter.Sleep(ticket, rings...)
	for _, l := range lanes {
		l.memory.release()
	}
	d.mu.Lock()
	*sleepers--
	return true
}

// arm reports whether there is nothing to do.
func (d *dispatcher) arm() bool {
	d.armed = true
	for _, ring := range d.rings {
		ring.Arm()
	}
	return !d.pending() && d.runnable.head == nil
}

func (d *dispatcher) disarm() {
	if d.armed {
		d.armed = false
		for _, ring := range d.rings {
			ring.Disarm()
		}
	}
}

// run serves c, and reports whether this goroutine still attends.
func (d *dispatcher) run(c *incoming, attending bool) bool {
	d.started++
	speed := c.speed()
	slow, timed := speed.slow(), speed.suspect() || d.started%timeEvery == 0
	switch {
	case !attending:
	case !slow && (!d.armed || d.pending() || d.runnable.head != nil):
		d.disarm()
		d.busy = c
		d.watch()
	default:
		d.leave()
	}
	size := c.request.parcel.Len()
	if d.aborted {
		c.refusal = ErrClosed
	}
	d.mu.Unlock()
	returned := false
	defer func() {
		if !returned { // the handler called runtime.Goexit, as t.Fatal does
			d.mu.Lock()
			d.relieveLocked()
			d.finish(c)
			d.spawn()
			d.mu.Unlock()
		}
	}()
	c.serve(timed)
	returned = true
	d.mu.Lock()
	if attending = d.busy == c; attending {
		d.busy = nil
	}
	d.lastSize = size
	if attending && c.oneway && c.lane != nil {
		c.lane.reader.Pace()
	}
	d.finish(c)
	return attending
}

// leave gives up the rings, and sees to it that someone takes them when there is a reason.
func (d *dispatcher) leave() {
	d.attended, d.busy = false, nil
	if idle := d.arm(); *d.sleepers == 0 {
		d.spawn()
	} else if !idle {
		d.waiter.Wake()
	}
}

// relieve takes the rings from an attendant that is in a handler, which is about to wait.
func (d *dispatcher) relieve() {
	d.mu.Lock()
	d.relieveLocked()
	d.mu.Unlock()
}

func (d *dispatcher) relieveLocked() {
	if d.busy != nil {
		d.leave()
	}
}

func (d *dispatcher) watch() {
	w := &d.watchdog
	if w.calls++; w.running {
		return
	}
	w.running = true
	w.timer.Reset(watchdogTick)
}

// tick stops as soon as no call has begun since the last, so an idle process has no timer.
func (d *dispatcher) tick() {
	w, again := &d.watchdog, true
	if d.mu.TryLock() { // else the dispatcher is at work, and must not be made to queue for its lock
		again = w.calls != w.seen && !d.ended
		w.running, w.seen = again, w.calls
		if !again && d.busy != nil {
			d.busy.speed().strikes.Store(slowStrikes)
			d.leave()
		}
		d.mu.Unlock()
	}
	if again {
		w.timer.Reset(watchdogTick)
	}
}

// request has the attendant run f, with the lock held.
func (d *dispatcher) request(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.ended {
		d.requests = append(d.requests, f)
		d.alert.Store(true)
		d.relieveLocked()
		d.waiter.Wake()
	}
}

// setLanes changes the rings, and wakes those who sleep on the old ones.
func (d *dispatcher) setLanes(lanes []*inLane) {
	d.lanes, d.rings = lanes, append(make([]*ringbuf.Consumer, 0, 1+len(lanes)), d.broker)
	for _, l := range lanes {
		d.rings = append(d.rings, l.reader)
	}
	for range *d.sleepers {
		d.waiter.Wake()
	}
	d.sleepers = new(int)
}

// drainRings takes what the rings hold now.
func (d *dispatcher) drainRings() {
	for i := 0; i < int(d.session.sizes.Ring)/wire.MessageSize && d.readBroker(); i++ {
	}
	for _, l := range d.lanes {
		d.drainLane(l)
	}
}
