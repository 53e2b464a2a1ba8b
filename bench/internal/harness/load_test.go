//go:build linux

package harness

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
)

// placed is a transport whose every process checks that it started in the case's Place.
func placed(call Call) Transport {
	check := func(env *Env) error {
		groups, err := os.ReadFile("/proc/self/cgroup")
		if env.Place.Quota > 0 && !strings.Contains(string(groups), "/binderbench-") || env.Place.OneCPU && runtime.NumCPU() != 1 {
			return fmt.Errorf("on %d CPUs in %s", runtime.NumCPU(), groups)
		}
		return err
	}
	t := fake("placed", call)
	t.Broker, t.Serve = check, check
	t.Dial = func(env *Env) ([]Call, error) { return []Call{call}, check(env) }
	return t
}

func TestWorkersStartInTheirPlace(t *testing.T) {
	for _, place := range []Place{{OneCPU: true}, {Quota: 1.5}} {
		c := quickCase("placed")
		c.Place = place
		if r := mustRun(t, c); r.Unsupported != "" {
			t.Skip(r.Unsupported)
		}
	}
}

func TestPaceIsNeverExceeded(t *testing.T) {
	c := quickCase("honest")
	c.Paced, c.Gap = true, time.Millisecond
	made := 0
	cs := newCallers(&Env{Case: c, Role: Client}, []Call{func(request []byte, verify func([]byte) error) error {
		made++
		return verify(request)
	}})
	start := systemClock().now()
	if got := cs.run(phase{Duration: c.Duration, Gap: c.Gap}); got.Calls != 20 || made != 20 || got.End-start < c.Duration {
		t.Errorf("%d calls, counted as %d, in %v", made, got.Calls, got.End-start)
	}
}

func TestTheRightShareOfCallsSleeps(t *testing.T) {
	const calls = 100_000
	for _, oneIn := range []uint64{10, 50} {
		s, sleeps := newSource(3, 64), uint64(0)
		for range calls {
			if (Work{OneIn: oneIn}).Sleeps(s.next(untimed)) {
				sleeps++
			}
		}
		if n := sleeps * oneIn; n < calls*0.95 || n > calls*1.05 {
			t.Errorf("%d of %d calls sleep, want one in %d", sleeps, calls, oneIn)
		}
	}
}
