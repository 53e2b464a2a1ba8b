//go:build linux

package topic

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

func TestEverySubscriberGetsFramesOfAnyLength(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		r := newRig(t, Config{AllowBackPressure: true}, route)
		children := []*bindertest.Child{r.subscriber("1", "lossless"), r.subscriber("3", "lossless"), r.subscriber("8", "lossless")}
		sizes := []int{0, 1, 4072, 4073, 4096, 70_000, 1 << 20, 64}
		var want []string
		for n := range 64 {
			check(publish(r.ctx, r.pub, n, sizes[n%len(sizes)]))
			want = append(want, fmt.Sprint(n, "+0"))
		}
		check(r.pub.End())
		for _, child := range children {
			r.hear(child, append(want, "end")...)
		}
	})
}

func TestAStoppedSubscriberWakesToTheNewest(t *testing.T) {
	r := newRig(t, Config{})
	newest, queued, prompt := r.subscriber("1"), r.subscriber("3"), r.subscribe(Newest())
	r.publish(1, 1)
	r.take(prompt, 1, 0).Release()
	for _, child := range []*bindertest.Child{newest, queued} {
		r.hear(child, "1+0")
		child.Stop()
	}
	for n := 2; n <= 2000; n++ {
		check(publish(r.ctx, r.pub, n, 100*n)) // so the buffers that it knows are replaced
		r.take(prompt, n, 0).Release()
	}
	if stats := r.pub.Stats(); stats.Buffers > 3+2+1 { // a queue, a frame that each may hold, and a borrowed one
		t.Errorf("%+v", stats)
	}
	newest.Continue()
	queued.Continue()
	r.hear(newest, "2000+1998")
	r.hear(queued, "1998+1996", "1999+0", "2000+0")
}

func TestNoticesOutlastAFullSocket(t *testing.T) {
	r := newRig(t, Config{})
	child := r.subscriber("2")
	child.Stop()
	for n := 1; n <= 600; n++ {
		r.publish(n, n)
		r.pub.p.mu.Lock()
		r.pub.p.ledger.Renew() // every frame gets a new buffer
		r.pub.p.mu.Unlock()
	}
	p := r.pub.p
	p.mu.Lock()
	stalled, unsent := p.members[0].Stalled, len(p.members[0].unsent)
	p.mu.Unlock()
	if !stalled || unsent > 6 {
		t.Errorf("stalled: %v, with %d unsent notices", stalled, unsent)
	}
	child.Continue()
	r.hear(child, "599+598", "600+0")
}

func TestAFrameThatCannotBeReadYetHidesNoNewerOne(t *testing.T) {
	r := newRig(t, Config{})
	sub, known := r.subscribe(Newest()), must(r.pub.Borrow(0))
	r.pub.p.mu.Lock()
	r.pub.p.members[0].Stalled = true // so it hears of no more buffers
	r.pub.p.mu.Unlock()
	r.publish(1, 1)
	r.until("it has heard of the first", func() bool { return len(sub.s.wake) == 1 })
	go func() {
		for len(sub.s.wake) == 1 && r.ctx.Err() == nil {
			runtime.Gosched()
		}
		time.Sleep(10 * time.Millisecond) // either order passes, but only this one shows that it is woken
		check(r.pub.Publish(r.ctx, known, stamp{N: 2}))
	}()
	r.take(sub, 2, 1)
}

func TestBackPressureHoldsThePublisher(t *testing.T) {
	r := newRig(t, Config{AllowBackPressure: true})
	child := r.subscriber("2", "lossless")
	child.Stop()
	r.publish(1, 2)
	b := must(r.pub.Borrow(0))
	r.until("Publish says who holds it up", func() bool { // a context may also expire before it looks
		brief, cancel := context.WithTimeout(r.ctx, 5*time.Millisecond)
		defer cancel()
		err := r.pub.Publish(brief, b, stamp{N: 3})
		wantErr(t, err, context.DeadlineExceeded, "")
		return strings.Contains(err.Error(), "1 subscribers with back-pressure")
	})
	r.pub.p.mu.Lock()
	r.pub.p.announce() // so that awaitBlocked sees only the next wait
	r.pub.p.mu.Unlock()
	published := make(chan error)
	go func() { published <- r.pub.Publish(r.ctx, b, stamp{N: 3}) }()
	r.awaitBlocked()
	child.Continue()
	check(<-published)
	r.hear(child, "1+0", "2+0", "3+0")
}

// awaitBlocked is for a Publish that is to wait for room.
func (r *rig) awaitBlocked() {
	r.until("Publish waits", func() bool {
		r.pub.p.mu.Lock()
		defer r.pub.p.mu.Unlock()
		return r.pub.p.changed != nil
	})
}

func TestBackPressureEndsWithEitherSide(t *testing.T) {
	for way, prepare := range map[string]func(*rig) (end func(), want error){
		"killed": func(r *rig) (func(), error) {
			child := r.subscriber("1", "lossless")
			child.Stop()
			return child.Kill, nil
		},
		"closed with a frame in hand": func(r *rig) (func(), error) {
			sub := r.subscribe(BackPressure(1))
			r.publish(0, 0)
			r.take(sub, 0, 0)
			return func() { check(sub.Close()) }, nil
		},
		"its process closed": func(r *rig) (func(), error) {
			proc := r.Connect()
			r.subscribeOn(proc, BackPressure(1))
			return func() { check(proc.Close()) }, nil
		},
		"the publisher closed": func(r *rig) (func(), error) {
			r.subscribe(BackPressure(1))
			return func() { check(r.pub.Close()) }, ErrClosed
		},
	} {
		t.Run(way, func(t *testing.T) {
			r := newRig(t, Config{AllowBackPressure: true})
			end, want := prepare(r)
			r.publish(1, 1)
			published := make(chan error)
			go func() { published <- publish(r.ctx, r.pub, 2, 1) }()
			r.awaitBlocked()
			if end(); want == nil {
				check(<-published)
			} else {
				wantErr(t, <-published, want, "")
			}
		})
	}
}

func TestASubscriberThatNeverReleasesHoldsItsShare(t *testing.T) {
	r := newRig(t, Config{})
	child := r.subscriber("1", "keep")
	for n := 1; n <= 2; n++ {
		r.publish(n, n)
		r.hear(child, fmt.Sprint(n, "+0"))
	}
	r.hear(child, "limit")
	r.publish(3, 500)
	if stats := r.pub.Stats(); stats.Buffers != 2+1+1 {
		t.Errorf("%+v", stats)
	}
	child.Terminate() // it checks what it kept
}

func TestALateSubscriberGetsTheHistory(t *testing.T) {
	r := newRig(t, Config{History: 2})
	r.publish(1, 5)
	r.take(r.subscribe(Newest()), 5, 0)
	sub := r.subscribe(DropOldest(8))
	r.take(sub, 4, 0).Release()
	if f := r.take(sub, 5, 0); f.Seq != 5 {
		t.Errorf("Seq = %d", f.Seq)
	}

	r = newRig(t, Config{})
	r.publish(1, 5)
	sub = r.subscribe(DropOldest(8))
	if f, err := sub.TryNext(); f != nil || err != nil {
		t.Errorf("with no history: %v, %v", f, err)
	}
	r.publish(6, 6)
	r.take(sub, 6, 0)
}

func TestTryNextGivesAFrameInABufferThatIsNew(t *testing.T) {
	r := newRig(t, Config{History: 1})
	for n := 1; n <= 50; n++ {
		r.publish(n, n)
		sub := r.subscribe(Newest())
		f := must(sub.TryNext())
		if f == nil || f.Header.N != n {
			t.Fatalf("the last value is %d, got %+v", n, f)
		}
		f.Release()
		check(sub.Close())
	}
}

func TestSubscribersFollowRestarts(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		r := bareRig(t, route, bindertest.SeparateBroker())
		sub := r.Launch("subscriber", bindertest.Args("4", "lossless")) // before any publisher
		var pub *bindertest.Child
		pass := func(n int) {
			t.Helper()
			pub.Post(fmt.Sprint(n))
			r.hear(sub, fmt.Sprint(n, "+0"))
		}
		restart := func() {
			r.until("the name is free", func() bool { return !r.named() })
			pub = r.Start("publisher")
		}
		restart()
		pass(1)
		pub.Kill()
		restart()
		pass(2)
		pub.Post("close")
		check(pub.Wait())
		restart()
		pass(3)
		r.Broker().Kill()
		pass(4) // with no broker at all
		pub.Kill()
		r.RestartBroker()
		restart()
		pass(5)
		r.RestartBroker()
		late := r.subscribe(Newest())
		pass(6)
		r.take(late, 6, 0)
	})
}

// As when it is revoked, and allowed again before it has subscribed afresh.
func TestASubscriberThatIsCutOffResumes(t *testing.T) {
	for _, missed := range []int{0, 3} {
		var rejoining atomic.Pointer[rig]
		r := newRig(t, Config{History: 1, Allow: func(binder.Identity) bool {
			if r := rejoining.Load(); r != nil {
				r.publish(2, 1+missed)
			}
			return true
		}})
		sub := r.subscribe(DropOldest(8))
		r.publish(1, 1)
		first := r.take(sub, 1, 0)
		rejoining.Store(r)
		r.pub.p.mu.Lock()
		r.pub.p.members[0].socket.shutdown(unix.SHUT_WR)
		r.pub.p.mu.Unlock()
		check(r.pub.AwaitSubscribers(r.ctx, 2))
		if r.publish(9, 9); missed > 0 {
			r.take(sub, 4, 2)
		}
		r.take(sub, 9, 0)
		check(intact(first))
	}
}

func TestQueuedFramesOutliveThePublisher(t *testing.T) {
	r := bareRig(t)
	pub := r.Start("publisher")
	child, sub := r.subscriber("4", "lossless"), r.subscribe(DropOldest(2))
	child.Stop() // so it has yet to hear of any buffer
	for _, order := range []string{"1", "2", "3", "end"} {
		pub.Post(order)
	}
	check(pub.Wait())
	child.Continue()
	r.hear(child, "1+0", "2+0", "3+0", "end")
	r.take(sub, 2, 1)
	r.take(sub, 3, 0)
	for range 2 {
		if _, err := sub.Next(r.ctx); err != io.EOF { //nolint:errorlint // it must not be wrapped
			t.Errorf("after the end: %v", err)
		}
	}
}

func TestManyGoroutinesOnEachSide(t *testing.T) {
	const each, frames = 3, 500
	r := newRig(t, Config{AllowBackPressure: true, Held: each, Borrowed: each})
	sub := r.subscribe(BackPressure(2))
	var (
		writers, readers sync.WaitGroup
		sum              atomic.Int64
	)
	for range each {
		writers.Go(func() { r.publish(1, frames) })
		readers.Go(func() {
			for f, err := range sub.Frames(r.ctx) {
				check(err)
				check(intact(f))
				sum.Add(int64(f.Header.N))
			}
		})
	}
	writers.Wait()
	check(r.pub.End())
	if readers.Wait(); sum.Load() != each*frames*(frames+1)/2 {
		t.Errorf("the frames add up to %d", sum.Load())
	}
}

func TestMemoryComesAsNeededAndGoesWhenIdle(t *testing.T) {
	trimQuickly(t)
	r := newRig(t, Config{History: 1})
	child, sub := r.subscriber("1"), r.subscribe(DropOldest(8))
	page := os.Getpagesize()
	if stats := r.pub.Stats(); stats != (Stats{Subscribers: 2, MaxBytes: (8 + 8*2 + 2) * (1<<20 + page)}) {
		t.Errorf("before any frame: %+v", stats)
	}
	rests := func(buffers int) {
		t.Helper()
		r.until(fmt.Sprint(buffers, " buffers and no timer"), func() bool {
			stats := r.pub.Stats()
			r.pub.p.mu.Lock()
			defer r.pub.p.mu.Unlock()
			return stats.Buffers == buffers && stats.Bytes == buffers*(8192/page+1)*page && stats.Lingering == 0 &&
				r.pub.p.pool.trimmer == nil && held(child.PID(), "buffer") == buffers
		})
	}
	r.publish(1, 8)
	rests(8)
	kept := r.take(sub, 1, 0)
	for n := 2; n <= 8; n++ {
		r.take(sub, n, 0).Release()
	}
	rests(2)
	kept.Release()
	rests(1)

	check(r.pub.Close())
	check(sub.Close())
	r.until("nothing is left", func() bool { return held(os.Getpid(), "")+held(child.PID(), "") == 0 })
}
