//go:build linux

package soak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

const callersPerWorker = 2

func init() {
	bindertest.Register("probe", func(context.Context, *bindertest.Self) error { return nil })
	bindertest.Register("worker", work)
}

// fault ends the process at once, since it may be killed before it could return.
func fault(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "FAULT: "+format+"\n", args...)
	os.Exit(1)
}

func serviceName(slot int) string { return fmt.Sprint("worker", slot) }

// A worker is one life of one slot.
type worker struct {
	slot, slots int
	birth       uint64 // numbers the lives of all slots
	names       *servicemanager.Client
	pool        *blob.Pool
	streams     atomic.Uint64
	settling    atomic.Bool
	done        []atomic.Int64 // by action
}

func work(ctx context.Context, self *bindertest.Self) error {
	var (
		w    worker
		seed uint64
	)
	if _, err := fmt.Sscan(self.Args()[0], &w.slot, &w.slots, &w.birth, &seed); err != nil {
		return err
	}
	descriptors := watch.Descriptors(os.Getpid())
	var options []binder.Option
	if w.slot%8 == 3 {
		options = append(options, binder.WithoutLanes())
	}
	proc, err := binder.Connect(ctx, options...)
	if err != nil {
		return err
	}
	if w.pool, err = blob.NewPool(blob.PoolConfig{}); err != nil {
		return err
	}
	w.names, w.done = servicemanager.New(proc), make([]atomic.Int64, len(actions))
	service := binder.NewObject("soak", &receiver{birth: w.birth, streams: map[uint64]*progress{}})
	if err := w.names.Add(ctx, serviceName(w.slot), service); err != nil {
		return err
	}
	topics, err := w.startTopics(ctx, proc, seed)
	if err != nil {
		return err
	}

	var callers sync.WaitGroup
	for i := range uint64(callersPerWorker) {
		c := &caller{worker: &w, random: rand.New(rand.NewPCG(seed, w.birth*callersPerWorker+i)), streams: make([]*stream, w.slots)}
		callers.Go(func() { c.run(ctx) })
	}
	if _, err := self.Next(ctx); err != nil {
		return err
	}
	w.settling.Store(true)
	callers.Wait()
	if err := topics.settle(); err != nil {
		return err
	}
	for i := range w.done {
		self.Post(fmt.Sprint(w.done[i].Load()))
	}

	if _, err := self.Next(ctx); err != nil {
		return err
	}
	if err := errors.Join(topics.stop(), proc.Close(), w.pool.Close()); err != nil {
		return err
	}
	defer self.Post("left")
	return watch.Until(func() error {
		if n, mapped := watch.Descriptors(os.Getpid()), watch.Mappings(os.Getpid()); n > descriptors || mapped > 0 {
			return fmt.Errorf("%d descriptors and %d mappings are left over", n-descriptors, mapped)
		}
		return nil
	})
}

// A caller is one goroutine, with a stream to each other worker.
type caller struct {
	*worker
	random  *rand.Rand
	streams []*stream
}

// A stream is the calls from one caller to one life of a worker.
type stream struct {
	id             uint64
	target         *binder.Object
	birth          uint64 // the target's
	calls, oneways uint64 // sent
}

func (c *caller) run(ctx context.Context) {
	for !c.settling.Load() {
		s := c.pick(ctx)
		for n := c.random.IntN(16); s != nil && n >= 0 && s.target.IsAlive(); n-- {
			c.do(ctx, c.random.IntN(len(actions)), s)
		}
	}
	for _, s := range c.streams {
		if s != nil {
			c.do(ctx, 0, s)
		}
	}
}

// do lets an action fail for one reason only: its target has died.
func (c *caller) do(ctx context.Context, kind int, s *stream) {
	ctx, cancel := context.WithTimeout(ctx, watch.Patience)
	defer cancel()
	switch err := actions[kind].do(c, ctx, s); {
	case err == nil:
		c.done[kind].Add(1)
	case !errors.Is(err, binder.ErrDeadObject) || s.target.IsAlive():
		fault("%s from life %d to life %d: %v", actions[kind].name, c.birth, s.birth, err)
	}
}

// pick returns the stream to a random other worker, or nil if that one is being restarted.
func (c *caller) pick(ctx context.Context) *stream {
	slot := (c.slot + 1 + c.random.IntN(c.slots-1)) % c.slots
	old := c.streams[slot]
	if old != nil && old.target.IsAlive() {
		return old
	}
	target, err := c.names.Check(ctx, serviceName(slot))
	s := &stream{id: c.birth<<32 | c.worker.streams.Add(1), target: target}
	if err == nil {
		s.birth, err = askBirth(ctx, target)
	}
	switch {
	case errors.Is(err, servicemanager.ErrNotFound), errors.Is(err, binder.ErrDeadObject):
		return nil
	case err != nil:
		fault("finding slot %d: %v", slot, err)
	case old != nil && (s.birth <= old.birth || slot < elders):
		fault("life %d of slot %d was declared dead, and life %d answers there", old.birth, slot, s.birth)
	}
	c.streams[slot] = s
	return s
}
