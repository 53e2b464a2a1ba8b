//go:build linux

package soak

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

var (
	duration  = flag.Duration("soak.duration", 3*time.Second, "how long to keep killing")
	seed      = flag.Uint64("soak.seed", 0, "of all random choices; 0 picks one")
	processes = flag.Int("soak.processes", 16, "how many call each other")
)

const (
	killEvery = 200 * time.Millisecond
	// elders are never killed, so some streams last the whole run, and so would a leak.
	elders = 4
	// The buffer is small, so that senders wait and parcels spill.
	bufferSize = 1 << 20
	// minLaneShare is how many calls in a hundred must go by lanes.
	minLaneShare = 50
)

func TestMain(m *testing.M) {
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

// holdings are what must be the same before and after. The broker runs in the test's process.
type holdings struct {
	tables                report.Stats
	descriptors, mappings int
}

func TestSoak(t *testing.T) {
	if *processes <= elders {
		t.Fatalf("-soak.processes is %d, permitted: %d or more", *processes, elders+1)
	}
	if *seed == 0 {
		*seed = rand.Uint64()
	}
	fmt.Printf("soak: %d processes for %v, -soak.seed %d\n", *processes, *duration, *seed)

	// Lanes open early and retire soon, so that most streams change route again and again.
	lanes := driver.Lanes{After: 4, Idle: 100 * time.Millisecond, MaxAge: 500 * time.Millisecond}
	// Warnings about full buffers are expected.
	quiet := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError}))
	sys := bindertest.New(t, bindertest.WithConfig(host.Config{Lanes: lanes, BufferSize: bufferSize, Logger: quiet}))
	sys.Run("probe") // the first child makes the runtime open descriptors of its own
	hold := func() holdings {
		runtime.GC() // the service manager may leave a proxy to the collector
		return holdings{watch.Tables(sys.Report()), watch.Descriptors(os.Getpid()), watch.Mappings(os.Getpid())}
	}
	before, goroutines := hold(), runtime.NumGoroutine()

	births := 0
	options := func(slot int) bindertest.ChildOption {
		births++
		return bindertest.Args(fmt.Sprint(slot, *processes, births, *seed))
	}
	workers := make([]*bindertest.Child, *processes)
	for slot := range workers {
		workers[slot] = sys.Launch("worker", options(slot))
	}
	random, ticker := rand.New(rand.NewPCG(*seed, 0)), time.NewTicker(killEvery)
	defer ticker.Stop()
	// A run starts with brokered calls, so a short one on a busy machine goes on until lanes have caught up.
	end, share := time.Now().Add(*duration), uint64(0)
	over := func() bool {
		if time.Now().Before(end) {
			return false
		}
		stats := sys.Report().Stats
		share = 100 * stats.LaneCalls / max(stats.LaneCalls+stats.Calls, 1)
		return share >= minLaneShare || time.Since(end) > watch.Patience
	}
	for !over() && !t.Failed() {
		<-ticker.C
		slot := elders + random.IntN(len(workers)-elders)
		kill(t, workers[slot])
		workers[slot] = sys.Launch("worker", options(slot)) // the next kill may find it in the handshake
	}
	if t.Logf("%d%% of the calls went by lanes", share); share < minLaneShare {
		t.Errorf("want %d%% at least", minLaneShare)
	}
	kills := births - len(workers)
	if least := int(*duration / time.Minute * 100); kills < max(least, 1) {
		t.Errorf("%d kills, want 100 a minute at least", kills)
	}

	done := finish(workers)
	stats := sys.Report().Stats
	t.Logf("%d kills; %d calls through the broker (%d spilled), %d on %d lanes",
		kills, stats.Calls, stats.Spills, stats.LaneCalls, stats.LanesOpened)
	for kind, n := range done {
		if t.Logf("%8d %s, by the processes that were left", n, actions[kind].name); n == 0 {
			t.Errorf("no %s took place", actions[kind].name)
		}
	}
	if stats.CutOff != 0 || stats.Refused != 0 {
		t.Errorf("the broker cut off %d honest processes and refused %d", stats.CutOff, stats.Refused)
	}
	watch.Becomes(t, "what the broker holds", before, hold)
	watch.Becomes(t, "goroutines left over", 0, func() int {
		// Each of the host's own connections may now keep a second sleeper.
		return max(runtime.NumGoroutine()-goroutines-before.tables.Processes, 0)
	})
}

// kill fails the test if the worker had ended by itself, which is how it reports a fault.
func kill(t *testing.T, worker *bindertest.Child) {
	worker.Kill()
	err := worker.Wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.Sys().(syscall.WaitStatus).Signal() != syscall.SIGKILL {
		t.Fatalf("a worker ended before it was killed: %v", err)
	}
}

// finish has every worker settle its streams while all still serve, and then leave. It returns how
// often each action was done.
func finish(workers []*bindertest.Child) (done [len(actions)]int) {
	for _, w := range workers {
		w.Post("settle")
	}
	for _, w := range workers {
		for kind := range done {
			var n int
			_, _ = fmt.Sscan(w.Next(), &n) // or it stays 0, which is reported
			done[kind] += n
		}
	}
	for _, w := range workers {
		w.Post("leave")
	}
	for _, w := range workers {
		w.Next()
		w.Terminate()
	}
	return done
}
