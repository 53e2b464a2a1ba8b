//go:build linux

package topic

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bindertest"
)

// These tests are of a publisher that meets the kernel's limits. Each limit is a child's own.

func init() { bindertest.Register("limited", limitedChild) }

const fewFiles = 100

// limitedChild is a publisher that obeys a few orders, and answers each.
func limitedChild(ctx context.Context, self *bindertest.Self) error {
	trimEvery = 2 * time.Millisecond
	pub := must(NewPublisher[stamp](ctx, must(self.Connect(ctx)), name, Config{MaxSize: 1 << 20, AllowBackPressure: true}))
	defer pub.Close()
	pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET, 0))
	var limit unix.Rlimit
	check(unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	limitFiles := func(n uint64) { check(unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: n, Max: limit.Max})) }
	self.Ready()
	for n := 1; ; {
		order, err := self.Next(ctx)
		if err != nil {
			return err
		}
		switch order {
		case "jam": // a user may have no more descriptors in sockets than a sender may have open
			limitFiles(fewFiles)
			for err == nil {
				err = unix.Sendmsg(pair[0], []byte{0}, unix.UnixRights(1, 1, 1, 1), nil, unix.MSG_DONTWAIT)
			}
		case "unjam":
			limitFiles(limit.Cur)
		case "large":
			brief, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
			if err = publish(brief, pub, n, 1<<20); err == nil {
				n++
			}
			cancel()
		case "last":
			err = publish(ctx, pub, n, 1<<20)
			check(pub.End())
		case "no inotify":
			b := must(pub.Borrow(1))
			limitFiles(0)
			b.Discard()
			for resting := false; !resting; runtime.Gosched() {
				pub.p.mu.Lock()
				resting = pub.p.pool.trimmer == nil
				pub.p.mu.Unlock()
			}
			limitFiles(limit.Cur)
			err = fmt.Errorf("%d buffers", pub.Stats().Buffers)
		}
		self.Post(fmt.Sprint(err))
	}
}

// limited starts limitedChild as a user to whom limits apply.
func limited(t *testing.T) (r *rig, order func(string) string) {
	r = bareRig(t, bindertest.AllowEveryone())
	var options []bindertest.ChildOption
	if os.Getuid() == 0 {
		options = append(options, bindertest.AsUser(54321, 54321))
	}
	child := r.Start("limited", options...)
	return r, func(order string) string {
		child.Post(order)
		return child.Next()
	}
}

func (r *rig) expect(order func(string) string, what, words string) {
	r.t.Helper()
	for got := order(what); !strings.Contains(got, words); got = order(what) {
		if !strings.HasSuffix(got, `"t": context deadline exceeded`) { // which a slow machine causes
			r.t.Fatalf("%s: %s, want %q", what, got, words)
		}
	}
}

func TestBackPressureLosesNothingWhenTheKernelRefusesADescriptor(t *testing.T) {
	r, order := limited(t)
	sub := r.subscribe(BackPressure(4))
	r.expect(order, "jam", "too many references")
	r.expect(order, "large", "too many references")
	order("unjam")
	r.expect(order, "last", "<nil>")
	r.take(sub, 1, 0)
}

func TestAQueueThatDropsOutlastsARefusedDescriptor(t *testing.T) {
	r, order := limited(t)
	sub := r.subscribe(DropOldest(4))
	r.expect(order, "jam", "too many references")
	r.expect(order, "large", "<nil>")
	order("unjam")
	r.take(sub, 1, 0)
}

func TestABufferThatCannotBeWatchedIsKept(t *testing.T) {
	r, order := limited(t)
	r.expect(order, "no inotify", "1 buffers")
}
