package callbacks_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/callbacks"
	"github.com/gobinder/gobinder/callbacks/internal/ticks"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestMain(m *testing.M) {
	bindertest.Register("listener", listen)
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

// poster tells the test of each tick, and refuses a negative one.
type poster struct{ self *bindertest.Self }

func (p poster) OnTick(_ context.Context, n int32) error {
	if n < 0 {
		return binder.ErrIllegalArgument
	}
	p.self.Post(strconv.Itoa(int(n)))
	return nil
}

// listen registers under each of its arguments in turn, and unregisters when told to.
func listen(ctx context.Context, self *bindertest.Self) error {
	remote := ticks.AsClock(must(servicemanager.New(must(self.Connect(ctx))).Wait(ctx, "clock")))
	own := ticks.AsListener(ticks.NewListenerStub(poster{self}))
	for _, name := range self.Args() {
		check(remote.Register(ctx, own, name))
	}
	self.Ready()
	for {
		if _, err := self.Next(ctx); err != nil {
			return err
		}
		self.Post(strconv.FormatBool(must(remote.Unregister(ctx, own))))
	}
}

func onEachRoute(t *testing.T, test func(t *testing.T, sys *bindertest.System, c *clock)) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys, c := bindertest.New(t, route), new(clock)
		check(servicemanager.New(sys.Process()).Add(t.Context(), "clock", ticks.NewClockStub(c)))
		defer c.listeners.Close()
		test(t, sys, c)
	})
}

func expect(t *testing.T, child *bindertest.Child, want string) {
	t.Helper()
	if got := child.Next(); got != want {
		t.Fatalf("the listener says %q, want %q", got, want)
	}
}

func expectNames(t *testing.T, c *clock, want ...string) {
	t.Helper()
	var got []string
	for _, name := range c.listeners.All() {
		got = append(got, name)
	}
	if !slices.Equal(got, want) || c.listeners.Len() != len(want) {
		t.Fatalf("listeners %q, Len %d; want %q", got, c.listeners.Len(), want)
	}
}

func TestIdentityAndDeath(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *clock) {
		died := make(chan string, 3)
		c.listeners.Died = func(_ ticks.ListenerProxy, name string) { died <- name }
		a := sys.Start("listener", bindertest.Args("first cookie", "a"))
		b := sys.Start("listener", bindertest.Args("b"))
		sys.Start("listener", bindertest.Args("c"))
		expectNames(t, c, "a", "b", "c")

		for _, want := range []string{"true", "false"} {
			a.Post("unregister")
			expect(t, a, want)
		}
		a.Kill()
		b.Kill()
		if name := <-died; name != "b" {
			t.Fatalf("Died ran for %q, want b", name)
		}
		expectNames(t, c, "c")
	})
}

func TestStalledListenerHoldsUpNobody(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *clock) {
		stalled := sys.Start("listener", bindertest.Args("stalled"))
		healthy := sys.Start("listener", bindertest.Args("healthy"))
		stalled.Stop()
		for n := range int32(300) {
			c.tick(n)
		}
		for n := range 300 {
			expect(t, healthy, strconv.Itoa(n))
		}
		stalled.Continue()
		for n := range 300 {
			expect(t, stalled, strconv.Itoa(n))
		}
	})
}

func TestFailuresAreReported(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *clock) {
		failed := make(chan error, 2)
		c.listeners.Backlog = 3
		c.listeners.Failed = func(_ ticks.ListenerProxy, _ string, err error) { failed <- err }
		child := sys.Start("listener", bindertest.Args("a"))
		held := make(chan struct{})
		c.listeners.Broadcast(func(context.Context, ticks.ListenerProxy, string) error {
			held <- struct{}{}
			<-held
			return nil
		})
		<-held
		for _, n := range []int32{1, 2, 3, 4, -1, 5} {
			c.tick(n)
		}
		close(held)
		expect(t, child, "4")
		expect(t, child, "5")
		if err := <-failed; !errors.Is(err, callbacks.ErrOverrun) || !strings.Contains(err.Error(), "missed 3") {
			t.Errorf("first failure: %v", err)
		}
		if err := <-failed; !errors.Is(err, binder.ErrIllegalArgument) {
			t.Errorf("second failure: %v", err)
		}
	})
}

func TestLeavingEndsAStalledCall(t *testing.T) {
	onEachRoute(t, func(t *testing.T, sys *bindertest.System, c *clock) {
		child := sys.Start("listener", bindertest.Args("a"))
		child.Stop()
		defer child.Continue()
		result := make(chan error)
		c.listeners.Broadcast(func(ctx context.Context, l ticks.ListenerProxy, _ string) error {
			result <- nil
			result <- l.OnTick(ctx, 1)
			return nil
		})
		check(<-result)
		for l := range c.listeners.All() {
			c.listeners.Unregister(l)
		}
		if err := <-result; !errors.Is(err, context.Canceled) {
			t.Fatalf("the call ended with %v", err)
		}
	})
}

func newListener() ticks.ListenerProxy { return ticks.AsListener(ticks.NewListenerStub(nil)) }

func TestRefusals(t *testing.T) {
	list := callbacks.List[ticks.ListenerProxy, int]{MaxPerUser: 1}
	register := func(l ticks.ListenerProxy, want error) {
		t.Helper()
		if err := list.Register(t.Context(), l, 7); !errors.Is(err, want) {
			t.Fatalf("Register: %v, want %v", err, want)
		}
	}
	first := newListener()
	register(ticks.ListenerProxy{}, binder.ErrNullPointer)
	register(first, nil)
	register(first, nil)
	register(newListener(), binder.ErrIllegalState)
	if cookie, ok := list.Unregister(first); cookie != 7 || !ok {
		t.Fatalf("Unregister = %d, %v", cookie, ok)
	}
	register(newListener(), nil)
	list.Close()
	register(first, callbacks.ErrClosed)
}

func TestManyGoroutines(t *testing.T) {
	var (
		list  callbacks.List[ticks.ListenerProxy, int]
		group sync.WaitGroup
	)
	for id := range 8 {
		group.Go(func() {
			for range 200 {
				l := newListener()
				check(list.Register(t.Context(), l, id))
				list.Broadcast(func(context.Context, ticks.ListenerProxy, int) error { return nil })
				for each, cookie := range list.All() {
					if cookie == id {
						list.Unregister(each)
					}
				}
			}
		})
	}
	if group.Wait(); list.Len() != 0 {
		t.Fatalf("%d listeners are left", list.Len())
	}
}
