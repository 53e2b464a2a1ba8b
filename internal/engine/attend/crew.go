// Package attend decides which goroutines read a process's rings and run what they find there.
//
// A worker runs each job itself, because a hand-over would take longer than most calls. One rule keeps
// a slow handler from holding up the rest: the rings are never left unwatched. Either some worker is a
// looker, which will look at them soon, or they are armed and a worker sleeps on them in the kernel.
//
//   - A careful worker stops being a looker before each handler. If it was the last, it starts another
//     when jobs wait, and else arms the rings. So blocked handlers delay nobody, and work spreads.
//   - A bold worker stays a looker through the handler, and touches nothing that workers share. A
//     watchdog relieves it if it is still there after a millisecond.
//   - Workers are bold only in a stream of jobs, and only while no handler has lately taken long. That
//     is judged for the whole process, so any number of handlers can surprise it only once.
//   - A bold worker that cannot keep up starts another, while there are cores to spare.
package attend

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wait"
	"github.com/gobinder/gobinder/ringbuf"
)

// A Job is a call that may run.
type Job interface {
	// Run puts whatever might take long between w.Begin and w.End.
	Run(w *Worker)
}

// A Source is a ring that brings jobs.
type Source struct {
	Ring   *ringbuf.Consumer
	Memory *uses.Count // of the ring, which has a user until Remove returns
	// Take reads from the ring, and returns a job if one may run now. Several workers may call it at
	// once. Unless told to wait for its turn, it gives way to one that is reading already.
	Take func(wait bool) Job
}

// An Alarm is a [ringbuf.Waiter].
type Alarm interface {
	Ticket() uint32
	Wake()
	Sleep(ticket uint32, rings ...*ringbuf.Consumer)
}

// A Poller is a [wait.Poller].
type Poller interface {
	Poll(ready func() bool, bulk int) bool
	GiveWay()
}

// A Machine is what a crew runs on. Tests simulate one.
type Machine struct {
	Cores     func() int
	NewPoller func() Poller
	NewAlarm  func() Alarm
	Nap       func(time.Duration)
}

// ThisMachine returns the real machine, on which a wait polls for up to spin.
func ThisMachine(spin time.Duration) Machine {
	return Machine{
		Cores:     func() int { return runtime.GOMAXPROCS(0) },
		NewPoller: func() Poller { return new(wait.NewPoller(spin)) },
		NewAlarm:  func() Alarm { return new(ringbuf.Waiter) },
		Nap:       wait.Nap,
	}
}

// A Crew is the workers of one process. It has none while it has no source and no job. Its methods may
// run at the same time.
type Crew struct {
	machine Machine
	report  func()
	epoch   time.Time
	workers sync.WaitGroup

	posts     atomic.Pointer[[]*post] // replaced, never changed
	allHot    atomic.Bool
	lookers   atomic.Int32
	caution   atomic.Int32 // quick handlers that must pass before workers are bold again
	lastTimed atomic.Int32 // the kind of the last handler that was
	queue     queue

	mu       sync.Mutex // also guards the posts' state
	watchdog watchdog
	pollers  []Poller // that no worker has, with what they have learnt
}

// New returns a crew. It calls report when the number of running jobs may have settled.
func New(m Machine, report func()) *Crew {
	c := &Crew{machine: m, report: report, epoch: time.Now()}
	c.posts.Store(new([]*post))
	return c
}

func (c *Crew) now() time.Duration { return time.Since(c.epoch) }

// Push has a worker run job.
func (c *Crew) Push(job Job) {
	c.queue.push(job)
	c.summon()
}

// Wait returns when the workers have gone, which they do once the last source is removed.
func (c *Crew) Wait() { c.workers.Wait() }

// summon makes sure that there is a looker.
func (c *Crew) summon() {
	if c.lookers.Load() == 0 {
		c.recruit()
	}
}

// recruit starts a looker. If this goroutine blocks, the runtime runs that one next.
func (c *Crew) recruit() {
	c.lookers.Add(1)
	c.workers.Go(func() { c.work(shift{}) })
}

func (c *Crew) noSources() bool { return len(*c.posts.Load()) == 0 }

// pending reports whether there is a job that no sleeper will hear of, in any source but one.
func (c *Crew) pending(except *Source) bool {
	return c.ready(except) != nil || c.queue.length.Load() > 0
}

// ready returns a source that has a record and no sleeper to hear of it, or nil.
func (c *Crew) ready(except *Source) *Source {
	for _, p := range *c.posts.Load() {
		if p.cold.Load() {
			continue
		}
		for _, s := range p.sources {
			if s != except && s.Ring.Ready() {
				return s
			}
		}
	}
	return nil
}

// A queue holds the jobs that were not free to run when they were taken from their source.
type queue struct {
	length atomic.Int32

	mu   sync.Mutex
	jobs []Job
	head int
}

func (q *queue) push(job Job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) == cap(q.jobs) && q.head >= len(q.jobs)/2 {
		q.jobs, q.head = append(q.jobs[:0], q.jobs[q.head:]...), 0
	}
	q.jobs = append(q.jobs, job)
	q.length.Add(1)
}

func (q *queue) pop() (job Job) {
	if q.length.Load() == 0 {
		return nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.head < len(q.jobs) {
		job, q.jobs[q.head] = q.jobs[q.head], nil
		q.head++
		q.length.Add(-1)
	}
	return job
}
