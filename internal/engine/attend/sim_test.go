package attend

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/ringbuf"
)

const (
	µs = time.Microsecond
	// What the simulated machine takes to read a call, which one worker does at a time, and to wake.
	simulatedTake = 150 * time.Nanosecond
	simulatedWake = 10 * µs
)

// A sim is a crew on a simulated machine, in a bubble of package synctest.
type sim struct {
	*Crew
	t     *testing.T
	cores chan struct{}
	lanes []*lane

	mu       sync.Mutex
	sleepers []*sleeper // oldest first, as the kernel wakes them
	deaf     int        // so many calls of Wake are yet to be ignored
	watched  int        // the most rings in one sleep
	handlers map[uint64]func()
	lastID   uint64

	computed atomic.Int64 // nanoseconds
}

func simulate(t *testing.T, cores, lanes int, test func(*sim)) {
	synctest.Test(t, func(t *testing.T) {
		s := &sim{t: t, cores: make(chan struct{}, cores), handlers: map[uint64]func(){}}
		s.Crew = New(Machine{
			Cores: func() int { return cores }, Nap: time.Sleep,
			NewPoller: func() Poller { return simPoller{} }, NewAlarm: func() Alarm { return &alarm{sim: s} },
		}, func() {})
		for range lanes {
			s.addLane()
		}
		time.Sleep(time.Millisecond)
		test(s)
		for _, l := range s.lanes {
			s.Remove(&l.Source)
			l.memory.Release()
		}
		s.Wait()
		for _, l := range s.lanes {
			if !l.freed.Load() {
				t.Error("a sleeper still holds a ring's memory")
			}
		}
	})
}

// compute takes one of the cores for d.
func (s *sim) compute(d time.Duration) func() {
	return func() {
		s.cores <- struct{}{}
		time.Sleep(d)
		<-s.cores
		s.computed.Add(int64(d))
	}
}

type simPoller struct{}

func (simPoller) GiveWay() {}

func (simPoller) Poll(ready func() bool, _ int) bool {
	for range 20 {
		if ready() {
			return true
		}
		time.Sleep(µs)
	}
	return false
}

type alarm struct {
	*sim
	wakes uint32
}

type sleeper struct {
	alarm *alarm
	rings []*ringbuf.Consumer
	woken chan struct{}
}

func (a *alarm) Ticket() uint32 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.wakes
}

func (a *alarm) Wake() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.wakes++; a.deaf > 0 {
		a.deaf--
		return
	}
	a.wakeOne(func(s *sleeper) bool { return s.alarm == a })
}

func (s *sim) wakeOne(chosen func(*sleeper) bool) {
	if i := slices.IndexFunc(s.sleepers, chosen); i >= 0 {
		close(s.sleepers[i].woken)
		s.sleepers = slices.Delete(s.sleepers, i, i+1)
	}
}

func (a *alarm) Sleep(ticket uint32, rings ...*ringbuf.Consumer) {
	s := &sleeper{a, rings, make(chan struct{})}
	a.mu.Lock()
	if a.watched = max(a.watched, len(rings)); ticket != a.wakes || slices.ContainsFunc(rings, (*ringbuf.Consumer).Ready) {
		close(s.woken)
	} else {
		a.sleepers = append(a.sleepers, s)
	}
	a.mu.Unlock()
	<-s.woken
	time.Sleep(simulatedWake)
}

// A lane is one client's ring.
type lane struct {
	Source
	sim     *sim
	memory  uses.Count
	freed   atomic.Bool
	reading chan struct{}
	writer  *ringbuf.Producer
	writing sync.Mutex
}

func (s *sim) addLane() *lane {
	mem := make([]byte, ringbuf.Size(16<<10))
	l := &lane{sim: s, reading: make(chan struct{}, 1)}
	reader, _ := ringbuf.NewConsumer(mem) // the size is right
	l.writer, _ = ringbuf.NewProducer(mem)
	l.writer.SetNotify(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.wakeOne(func(s *sleeper) bool { return slices.Contains(s.rings, reader) })
	})
	l.memory.Start(func() { l.freed.Store(true) })
	l.Source = Source{Ring: reader, Memory: &l.memory, Take: l.take}
	s.lanes = append(s.lanes, l)
	s.Add(&l.Source)
	return l
}

func (l *lane) take(wait bool) Job {
	if !wait && len(l.reading) > 0 {
		return nil
	}
	l.reading <- struct{}{}
	defer func() { <-l.reading }()
	record, err := l.Ring.TryNext()
	if err != nil {
		return nil
	}
	id := binary.NativeEndian.Uint64(record)
	l.Ring.Release()
	time.Sleep(simulatedTake)
	l.sim.mu.Lock()
	defer l.sim.mu.Unlock()
	defer delete(l.sim.handlers, id)
	return job(l.sim.handlers[id])
}

type job func()

func (j job) Run(w *Worker) {
	w.Begin(0, false)
	defer w.End()
	j()
}

// send has handler run, and returns a channel that is closed afterwards.
func (l *lane) send(handler func()) <-chan struct{} {
	s, done := l.sim, make(chan struct{})
	s.mu.Lock()
	s.lastID++
	id := s.lastID
	s.handlers[id] = func() {
		defer close(done)
		handler()
	}
	s.mu.Unlock()
	l.writing.Lock()
	defer l.writing.Unlock()
	record, err := l.writer.TryReserve(8)
	if err != nil {
		s.t.Error(err)
	}
	binary.NativeEndian.PutUint64(record, id)
	l.writer.Commit()
	return done
}

// call returns how long it took.
func (l *lane) call(handler func()) time.Duration {
	began := time.Now()
	<-l.send(handler)
	return time.Since(began)
}

// stream makes quick calls until the workers are bold.
func (l *lane) stream() {
	for range 100 + l.sim.caution.Load() {
		l.call(func() {})
	}
	if !l.sim.watchdog.needed.Load() {
		l.sim.t.Fatal("no worker is bold in a stream of quick calls")
	}
}

// load has callers, spread over the lanes, call for a while, and returns how many cores computed.
func (s *sim) load(callers int, handler time.Duration) float64 {
	const warmUp, measured = 2 * time.Millisecond, time.Millisecond
	var (
		wg   sync.WaitGroup
		stop atomic.Bool
	)
	for i := range callers {
		wg.Go(func() {
			for !stop.Load() {
				s.lanes[i%len(s.lanes)].call(s.compute(handler))
			}
		})
	}
	time.Sleep(warmUp)
	before := s.computed.Load()
	time.Sleep(measured)
	cores := float64(s.computed.Load()-before) / float64(measured)
	stop.Store(true)
	wg.Wait()
	return cores
}
