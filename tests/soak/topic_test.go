//go:build linux

package soak

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/tests/internal/watch"
	"github.com/gobinder/gobinder/topic"
)

// Each worker publishes a topic and subscribes to three others, so every kill takes a publisher and three
// subscribers, and elders are at both ends of topics whose other end keeps dying.
var deliveries = [...]topic.Delivery{topic.BackPressure(2), topic.Newest(), topic.DropOldest(4)}

const (
	maxFrame   = 64 << 10
	frameEvery = 5 * time.Millisecond // which leaves most of the machine to the calls
)

func topicName(slot int) string { return fmt.Sprint("frames", slot) }

// A mark is a frame's header. The frame is Size bytes of byte(N).
type mark struct {
	Birth, N uint64
	Size     int
}

// topics are a worker's publisher and subscribers.
type topics struct {
	pub    *topic.Publisher[mark]
	cancel context.CancelFunc
	loops  sync.WaitGroup
	seen   [len(deliveries)]atomic.Uint64 // frames
}

func (w *worker) startTopics(ctx context.Context, proc *binder.Process, seed uint64) (*topics, error) {
	// A dead subscriber's place may not be free yet when its successor comes.
	config := topic.Config{MaxSize: maxFrame, History: 1, AllowBackPressure: true, Subscribers: 16}
	pub, err := topic.NewPublisher[mark](ctx, proc, topicName(w.slot), config)
	if err != nil {
		return nil, err
	}
	t := &topics{pub: pub}
	ctx, t.cancel = context.WithCancel(ctx)
	run := func(what string, loop func() error) {
		t.loops.Go(func() {
			if err := loop(); ctx.Err() == nil || !errors.Is(err, context.Canceled) {
				fault("%s of life %d: %v", what, w.birth, err)
			}
		})
	}
	run("the publisher", func() error { return t.publish(ctx, w.birth, rand.New(rand.NewPCG(^seed, w.birth))) })
	for kind, step := range [len(deliveries)]int{1, 2, w.slots - 1} {
		run("a subscriber", func() error { return t.subscribe(ctx, proc, (w.slot+step)%w.slots, kind) })
	}
	return t, nil
}

func (t *topics) publish(ctx context.Context, birth uint64, random *rand.Rand) error {
	for n := uint64(1); ; n++ {
		size := random.IntN(maxFrame>>random.IntN(12) + 1)
		b, err := t.pub.Borrow(size)
		if err != nil {
			return err
		}
		copy(b.View(), bytes.Repeat([]byte{byte(n)}, size))
		patient, cancel := context.WithTimeout(ctx, watch.Patience)
		err = t.pub.Publish(patient, b, mark{birth, n, size})
		cancel()
		if b.Discard(); err != nil {
			return err
		}
		if stats := t.pub.Stats(); stats.Bytes > stats.MaxBytes {
			return fmt.Errorf("its memory is beyond the bound: %+v", stats)
		}
		if random.IntN(8) == 0 { // frames come in bursts, so that queues fill
			time.Sleep(8 * frameEvery)
		}
	}
}

func (t *topics) subscribe(ctx context.Context, proc *binder.Process, slot, kind int) error {
	sub, err := topic.Subscribe[mark](ctx, proc, topicName(slot), deliveries[kind])
	if err != nil {
		return err
	}
	defer sub.Close()
	var kept *topic.Frame[mark]
	defer func() { kept.Release() }()
	for f, err := range sub.Frames(ctx) {
		if err != nil {
			return err
		}
		if kept == nil {
			kept = f
		}
		for _, f := range []*topic.Frame[mark]{kept, f} { // the last one must have held still meanwhile
			if h := f.Header; f.Seq != h.N || len(f.View()) != h.Size || bytes.Count(f.View(), []byte{byte(h.N)}) != h.Size {
				return fmt.Errorf("frame %d is damaged: %+v", f.Seq, h)
			}
		}
		last, h := kept.Header, f.Header
		if f != kept && h.Birth == last.Birth && h.N != last.N+1+f.Dropped || h.Birth < last.Birth ||
			h.Birth != last.Birth && slot < elders || kind == 0 && f.Dropped > 0 {
			return fmt.Errorf("%+v follows %+v, with %d dropped", h, last, f.Dropped)
		}
		if f.Keep(); f != kept {
			kept.Release()
		}
		kept = f
		t.seen[kind].Add(1)
	}
	return fmt.Errorf("topic %d has ended", slot)
}

// settle waits until each subscriber has had more frames than it could have queued from two dead
// publishers, which shows that it has found the living one.
func (t *topics) settle() error {
	for kind := range t.seen {
		enough := t.seen[kind].Load() + 16
		if err := watch.Until(func() error {
			if t.seen[kind].Load() < enough {
				return fmt.Errorf("subscriber %d gets no frames", kind)
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

func (t *topics) stop() error {
	t.cancel()
	t.loops.Wait()
	return t.pub.Close()
}
