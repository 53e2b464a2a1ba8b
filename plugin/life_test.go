//go:build linux

package plugin

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/confine"
	"github.com/gobinder/gobinder/plugin/internal/probe"
)

func TestCallsInFlightReportTheCrash(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		c, crashes := role("serve"), make(chan error, 1)
		c.OnCrash = func(err error) { crashes <- err }
		p, client := startProbe(t, c)
		daemonEnds := watch(t, act(t, client, "daemon", `trap "" TERM;`))
		next, bystander := inFlight(t, client)
		next <- "block"
		_, err := client.Act(bounded(t), "crash", "boom")
		_, later := client.Act(bounded(t), "pid", "")
		for _, err := range []error{err, later, p.Err(), p.Ping(bounded(t)), receive(t, bystander), receive(t, crashes)} {
			e := failed(t, err, ErrCrashed, "plugin probe: crashed (exit status 2): panic: boom")
			contains(t, e.Stack, "goroutine")
			is(t, err, binder.ErrDeadObject)
		}
		receive(t, p.Done())
		equal(t, "whether its daemon has ended", daemonEnds(0), true)
		check(t, p.Close())
	})
}

func TestTheClientOutlastsRestarts(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		c := role("serve")
		c.Restarts = 3
		var starts atomic.Int32
		c.OnStart = func(ctx context.Context, p *Plugin) error {
			client, err := Get(ctx, p, probe.AsProbe)
			if err == nil { // by way of a callback, whose context is not OnStart's
				_, err = client.Relay(ctx, callback(func(ctx context.Context, _ string) (string, error) {
					return client.Act(ctx, "set", fmt.Sprint("start ", starts.Add(1)))
				}), "", "")
			}
			return err
		}
		p, client := startProbe(t, c)
		for n := 1; n <= 4; n++ {
			equal(t, "what OnStart has set", act(t, client, "get", ""), fmt.Sprint("start ", n))
			equal(t, "the pid", act(t, client, "pid", ""), fmt.Sprint(p.PID()))
			check(t, p.Err())
			_, result := inFlight(t, client)
			p.Kill()
			equal(t, "the signal", failed(t, receive(t, result), ErrCrashed, "killed by the host").Signal, syscall.SIGKILL)
		}
		receive(t, p.Done())
		is(t, p.Err(), ErrCrashed)
	})
}

func TestEveryCallSucceedsOrReportsACrash(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		c := role("serve")
		c.Restarts = -1
		c.OnStart = func(ctx context.Context, p *Plugin) error {
			client, err := Get(ctx, p, probe.AsProbe)
			if err == nil {
				_, err = client.Act(ctx, "set", "prepared")
			}
			return err
		}
		p, client := startProbe(t, c)
		ctx := bounded(t)
		var callers sync.WaitGroup
		for range 3 {
			callers.Go(func() {
				for {
					switch answer, err := client.Act(ctx, "get", ""); {
					case errors.Is(err, binder.ErrClosed):
						return
					case err == nil && answer != "prepared", err != nil && !errors.Is(err, binder.ErrDeadObject):
						t.Errorf("got %q, %v", answer, err)
						return
					}
				}
			})
		}
		for range 5 {
			_, err := client.Act(ctx, "crash", "boom")
			is(t, err, ErrCrashed)
		}
		check(t, p.Ping(ctx))
		check(t, p.Close())
		callers.Wait()
	})
}

func TestARestartIsCheckedLikeAStart(t *testing.T) {
	for next, kind := range map[string]error{"exit": ErrExited, "other": ErrIncompatible, "versions": ErrIncompatible} {
		t.Run(next, func(t *testing.T) {
			c, tell := asTold(t)
			again := make(chan struct{}, 100)
			c.Restarts, c.OnStart = -1, func(context.Context, *Plugin) error { again <- struct{}{}; return nil }
			p, client := startProbe(t, c)
			_, err := Get(bounded(t), p, probe.AsExtra) // which version 1 of "versions" lacks
			check(t, err)
			if next == "other" {
				check(t, p.Close())
				p, client = startProbe(t, c)
				<-again
			}
			<-again
			tell(next)
			_, err = client.Act(bounded(t), "crash", "boom")
			is(t, err, ErrCrashed)
			_, err = client.Act(bounded(t), "pid", "")
			failed(t, err, kind)

			tell("serve")
			receive(t, again)
			for ctx := bounded(t); p.Err() != nil && ctx.Err() == nil; {
				time.Sleep(time.Millisecond) // OnStart has yet to return
			}
			act(t, client, "pid", "")
		})
	}
}

func TestBackoffDoublesUpToALimit(t *testing.T) {
	c := Config{Restarts: 10}.complete()
	for earlier, want := range map[int]time.Duration{0: 100, 1: 200, 7: 12800, 9: 12800, 1000: 12800} {
		wait, allowed := c.backoff(earlier)
		equal(t, "the wait", wait, want*time.Millisecond)
		equal(t, "whether it is allowed", allowed, earlier < 10)
	}
}

func TestAWaitForARestartCanEnd(t *testing.T) {
	c := role("serve")
	c.Restarts, c.Backoff = 1, time.Hour
	p, client := startProbe(t, c)
	_, err := client.Act(bounded(t), "crash", "boom")
	is(t, err, ErrCrashed)
	is(t, client.Object().TrySend(bounded(t), 1, nil), binder.ErrBufferFull)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	is(t, p.Ping(ctx), context.DeadlineExceeded)

	waiting, ctx := make(chan error), bounded(t)
	go func() { waiting <- p.Ping(ctx) }()
	check(t, p.Close())
	is(t, receive(t, waiting), binder.ErrClosed)
}

func TestOnStartCanFailAStart(t *testing.T) {
	refusal, log := errors.New("no configuration"), newJournal()
	c := role("serve")
	c.Logger, c.OnStart = log.logger(), func(context.Context, *Plugin) error { return refusal }
	_, err := Start(bounded(t), c)
	failed(t, err, refusal, "cleaned up")

	c.OnStart = func(ctx context.Context, p *Plugin) error {
		client, _ := Get(ctx, p, probe.AsProbe)
		_, err := client.Act(ctx, "crash", "bad configuration")
		return err
	}
	_, err = Start(bounded(t), c)
	failed(t, err, ErrCrashed, "panic: bad configuration")
}

func TestCloseLetsCallsFinish(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		p, client := startProbe(t, role("serve"))
		pluginEnds, daemonEnds := watch(t, fmt.Sprint(p.PID())), watch(t, act(t, client, "daemon", ""))
		next, result := inFlight(t, client)
		closed := make(chan error)
		go func() { closed <- p.Close() }()
		for anchor, ctx := p.latest().anchor, bounded(t); anchor.Ping(ctx) == nil; { // until it refuses new calls
			time.Sleep(time.Millisecond)
		}
		equal(t, "whether its daemon has ended under the call", daemonEnds(0), false)
		next <- "pid"
		check(t, receive(t, result))
		check(t, receive(t, closed))
		equal(t, "whether all has ended", pluginEnds(0) && daemonEnds(0), true)
		_, err := client.Act(bounded(t), "pid", "")
		is(t, err, binder.ErrClosed)
		is(t, p.Err(), binder.ErrClosed)
	})
}

func TestCloseCancelsACallThatGoesOn(t *testing.T) {
	c := role("serve")
	c.StopTimeout = 6 * time.Second // the call is canceled after half, and the rest is ample for an exit
	p, client := startProbe(t, c)
	next, result := inFlight(t, client)
	next <- "block"
	check(t, p.Close())
	equal(t, "whether the call failed", receive(t, result) != nil, true)
}

func TestCloseKillsAPluginThatGoesOn(t *testing.T) {
	c := role("stubborn")
	c.StopTimeout = 50 * time.Millisecond
	p := start(t, c)
	ends := watch(t, fmt.Sprint(p.PID()))
	failed(t, p.Close(), ErrHung, "it did not stop within 50ms (killed by the host)")
	equal(t, "whether it has ended", ends(0), true)

	failed(t, start(t, role("bad stop")).Close(), ErrCrashed, "panic: cannot flush")
}

func TestSIGTERMStopsAPluginCleanly(t *testing.T) {
	p := start(t, role("serve"))
	check(t, syscall.Kill(p.PID(), syscall.SIGTERM))
	receive(t, p.Done())
	failed(t, p.Err(), ErrCrashed, "(exit status 0)", "cleaned up")
}

func TestNothingOutlivesAKilledHost(t *testing.T) {
	host := exec.CommandContext(bounded(t), self, "host")
	out, err := host.StdoutPipe()
	check(t, err)
	check(t, host.Start())
	defer func() { _ = host.Wait() }()
	var plugin, daemon string
	_, err = fmt.Fscan(out, &plugin, &daemon)
	check(t, err)
	pluginEnds, daemonEnds := watch(t, plugin), watch(t, daemon)
	check(t, host.Process.Kill())
	equal(t, "whether the plugin ends", pluginEnds(patience), true)
	equal(t, "whether its daemon ends", daemonEnds(patience), true)
}

func TestNoDescriptorIsLeft(t *testing.T) {
	count := func() int {
		open, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		return len(open)
	}
	checked := script(t, "exec "+self+" serve")
	checked.SHA256 = sumOf(t, checked.Path)
	use := func() {
		for _, c := range []Config{role("serve"), checked, inProcess()} {
			p, _ := startProbe(t, c)
			check(t, p.Close())
		}
		_, err := Start(bounded(t), role("exit"))
		is(t, err, ErrExited)
	}
	use() // the runtime opens some for good
	before := count()
	for range 3 {
		use()
	}
	for ctx := bounded(t); count() > before; time.Sleep(time.Millisecond) { // some are closed in the background
		if ctx.Err() != nil {
			t.Fatalf("%d descriptors are open, and %d were", count(), before)
		}
	}
}

func TestADescendantsPanicIsNotThePlugins(t *testing.T) {
	_, client := startProbe(t, role("serve"))
	_, err := client.Act(bounded(t), "helper panics", "")
	e := failed(t, err, ErrCrashed, "(exit status 1); its last output:\n\tpanic: no database\n\tgiving up")
	equal(t, "its panic", e.Panic, "")
}

func TestAReleasedObjectFailsCallsUntilARestart(t *testing.T) {
	c := role("serve")
	c.Restarts = 1
	p, client := startProbe(t, c)
	ctx, cancel := context.WithTimeout(t.Context(), patience/6)
	defer cancel()
	same, err := client.Mirror(ctx, client)
	check(t, err)
	same.Object().Release()
	_, err = client.Act(ctx, "pid", "")
	is(t, err, binder.ErrReleased)
	first := p.latest()
	p.Kill()
	receive(t, first.anchor.Dead())
	act(t, client, "pid", "")
}

func TestRelativePathsKeepTheirMeaningAtARestart(t *testing.T) {
	dir := t.TempDir()
	check(t, os.MkdirAll(dir+"/real/work", 0o700))
	check(t, os.Symlink(dir+"/real/work", dir+"/link"))
	check(t, os.Symlink(self, dir+"/real/program"))
	t.Chdir(dir + "/link") // so that ".." is not what $PWD suggests
	c := role("serve")
	c.Path, c.Dir, c.Restarts = "../program", "../work", 1
	if confine.Available() == nil {
		c.Confine = &Confinement{Writable: []string{"../work"}}
	}
	_, client := startProbe(t, c)
	t.Chdir(t.TempDir())
	_, err := client.Act(bounded(t), "crash", "boom")
	is(t, err, ErrCrashed)
	act(t, client, "write", "file")
	_, err = os.Stat(dir + "/real/work/file")
	check(t, err)
}

func TestOnceACrashIsReportedEveryCallWaits(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		for range 10 {
			c := role("serve")
			c.Restarts, c.Backoff = 1, time.Hour
			p, client := startProbe(t, c)
			_, err := client.Act(bounded(t), "crash", "boom")
			is(t, err, ErrCrashed)
			for _, o := range append([]*binder.Object{p.latest().anchor}, p.latest().objects...) {
				equal(t, "whether an object of that process would be called", o.IsAlive(), false)
			}
			check(t, p.Close())
		}
	})
}
