//go:build linux

package topic

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

const (
	name     = "t"
	patience = 30 * time.Second
)

// A stamp says what its frame holds: Size bytes of byte(N).
type stamp struct{ N, Size int }

func TestMain(m *testing.M) {
	bindertest.Register("publisher", publisherChild)
	bindertest.Register("subscriber", subscriberChild)
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

// publisherChild publishes each number that it is sent, until "end" or "close".
func publisherChild(ctx context.Context, self *bindertest.Self) error {
	pub := must(NewPublisher[stamp](ctx, must(self.Connect(ctx)), name, Config{MaxSize: 1 << 20, AllowBackPressure: true}))
	defer pub.Close()
	self.Ready()
	for {
		switch order, err := self.Next(ctx); {
		case err != nil || order == "close":
			return err
		case order == "end":
			return pub.End()
		default:
			check(pub.AwaitSubscribers(ctx, 1))
			check(publish(ctx, pub, must(strconv.Atoi(order)), 5000))
			self.Post("published")
		}
	}
}

// subscriberChild posts "N+dropped" for each frame, and "end". Its arguments are a depth, and "lossless" or "keep".
func subscriberChild(ctx context.Context, self *bindertest.Self) error {
	depth, mode := must(strconv.Atoi(self.Args()[0])), strings.Join(self.Args()[1:], "")
	delivery := DropOldest(depth)
	if mode == "lossless" {
		delivery = BackPressure(depth)
	}
	sub := must(Subscribe[stamp](ctx, must(self.Connect(ctx)), name, delivery))
	defer sub.Close()
	self.Ready()
	var kept []*Frame[stamp]
	for f, err := range sub.Frames(ctx) {
		if errors.Is(err, ErrLimit) {
			self.Post("limit")
			<-ctx.Done()
			for _, f := range kept {
				check(intact(f))
			}
			return nil
		}
		if err != nil {
			return err
		}
		if check(intact(f)); mode == "keep" {
			f.Keep()
			kept = append(kept, f)
		}
		self.Post(fmt.Sprint(f.Header.N, "+", f.Dropped))
	}
	self.Post("end")
	return nil
}

func publish(ctx context.Context, pub *Publisher[stamp], n, size int) error {
	b, err := pub.Borrow(size)
	if err != nil {
		return err
	}
	defer b.Discard()
	copy(b.View(), bytes.Repeat([]byte{byte(n)}, size))
	return pub.Publish(ctx, b, stamp{n, size})
}

func intact(f *Frame[stamp]) error {
	if h := f.Header; len(f.View()) != h.Size || bytes.Count(f.View(), []byte{byte(h.N)}) != h.Size {
		return fmt.Errorf("frame %+v has %d bytes: %.16x", h, len(f.View()), f.View())
	}
	return nil
}

// A rig is a broker and a topic that the test's process publishes.
type rig struct {
	*bindertest.System
	t   *testing.T
	ctx context.Context
	pub *Publisher[stamp]

	impostors *binder.Process
}

func newRig(t *testing.T, config Config, options ...bindertest.Option) *rig {
	r := bareRig(t, options...)
	if config.MaxSize == 0 {
		config.MaxSize = 1 << 20
	}
	r.pub = must(NewPublisher[stamp](r.ctx, r.Connect(), name, config))
	t.Cleanup(func() { check(r.pub.Close()) })
	return r
}

func bareRig(t *testing.T, options ...bindertest.Option) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return &rig{System: bindertest.New(t, options...), t: t, ctx: ctx}
}

func (r *rig) subscribe(d Delivery) *Subscriber[stamp] { return r.subscribeOn(r.Process(), d) }

func (r *rig) subscribeOn(proc *binder.Process, d Delivery) *Subscriber[stamp] {
	sub := must(Subscribe[stamp](r.ctx, proc, name, d))
	r.t.Cleanup(func() { check(sub.Close()) })
	return sub
}

func (r *rig) subscriber(args ...string) *bindertest.Child {
	return r.Start("subscriber", bindertest.Args(args...))
}

// publish sends the frames from first to last.
func (r *rig) publish(first, last int) {
	for n := first; n <= last; n++ {
		check(publish(r.ctx, r.pub, n, 5000))
	}
}

// take returns the next frame, unreleased.
func (r *rig) take(sub *Subscriber[stamp], n int, dropped uint64) *Frame[stamp] {
	r.t.Helper()
	f := must(sub.Next(r.ctx))
	r.t.Cleanup(f.Release)
	if err := intact(f); err != nil || f.Header.N != n || f.Dropped != dropped {
		r.t.Fatalf("got frame %d after %d dropped, want %d after %d; %v", f.Header.N, f.Dropped, n, dropped, err)
	}
	return f
}

func (r *rig) hear(child *bindertest.Child, want ...string) {
	r.t.Helper()
	for _, want := range want {
		if got := child.Next(); got != want {
			r.t.Fatalf("the child says %q, want %q", got, want)
		}
	}
}

// until polls, for state that announces no change.
func (r *rig) until(what string, holds func() bool) {
	r.t.Helper()
	for !holds() {
		if time.Sleep(time.Millisecond); r.ctx.Err() != nil {
			r.t.Fatalf("never: %s", what)
		}
	}
}

// held counts a process's mappings and descriptors of topics' memory and of the given kind.
func held(pid int, kind string) int { return holds(pid, "gobinder-topic-"+kind) }

func holds(pid int, file string) int {
	dir := fmt.Sprint("/proc/", pid)
	all := string(must(os.ReadFile(dir + "/maps")))
	for _, fd := range must(os.ReadDir(dir + "/fd")) {
		target, _ := os.Readlink(dir + "/fd/" + fd.Name())
		all += target
	}
	return strings.Count(all, file)
}

func trimQuickly(t *testing.T) { setTrim(t, 2*time.Millisecond) }

func setTrim(t *testing.T, every time.Duration) {
	was := trimEvery
	trimEvery = every
	t.Cleanup(func() { trimEvery = was })
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func errOf[T any](_ T, err error) error { return err }

func wantErr(t *testing.T, err, want error, words string) {
	t.Helper()
	if err == nil || want != nil && !errors.Is(err, want) || !strings.Contains(err.Error(), words) {
		t.Fatalf("error = %v, want %v with %q", err, want, words)
	}
}
