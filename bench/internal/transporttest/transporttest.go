//go:build linux

// Package transporttest is the suite that every transport must pass. It never judges speed.
package transporttest

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// CorruptPrefix starts the name of each transport's faulty twin.
const CorruptPrefix = "corrupt-"

// RunChild is harness.RunChild for a TestMain.
func RunChild(transports []harness.Transport) {
	harness.RunChild(WithCorrupt(transports))
	// Workers are killed, so a race has to end one at once to be noticed.
	_ = os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0")
}

// WithCorrupt adds a twin of each transport that changes the last byte of each tenth message.
func WithCorrupt(transports []harness.Transport) []harness.Transport {
	all := slices.Clone(transports)
	for _, honest := range transports {
		twin := honest
		twin.Name = CorruptPrefix + honest.Name
		twin.Dial = func(env *harness.Env) ([]harness.Call, error) {
			calls, err := honest.Dial(env)
			for i, call := range calls {
				calls[i] = corrupt(call)
			}
			return calls, err
		}
		all = append(all, twin)
	}
	return all
}

func corrupt(call harness.Call) harness.Call {
	n := 0
	return func(request []byte, verify func([]byte) error) error {
		if n++; n%10 == 0 {
			request = slices.Clone(request)
			request[len(request)-1] ^= 1
		}
		return call(request, verify)
	}
}

// Run tests transports, which TestMain has passed to RunChild.
func Run(t *testing.T, transports []harness.Transport) {
	small := harness.Case{Size: 64, Clients: 1, Callers: 1, Duration: 2 * time.Millisecond}
	large, many, oneway := small, small, small
	large.Size = 70_001
	many.Clients, many.Callers = 2, 5
	oneway.Oneway, oneway.Callers, oneway.Size = true, 2, 1001

	for _, transport := range transports {
		run := func(t *testing.T, name string, c harness.Case) ([]harness.Result, error) {
			c.Transport = name
			results, err := harness.Plan{Transports: WithCorrupt(transports), Cases: []harness.Case{c}, Rounds: 1}.Run(t.Context())
			if err == nil && results[0].Unsupported != "" {
				t.Skip(results[0].Unsupported)
			}
			return results, err
		}
		t.Run(transport.Name, func(t *testing.T) {
			t.Parallel()
			for name, c := range map[string]harness.Case{"small": small, "large": large, "many": many, "oneway": oneway} {
				t.Run(name, func(t *testing.T) {
					results, err := run(t, transport.Name, c)
					if err != nil {
						t.Fatal(err)
					}
					checkShape(t, results[0])
				})
			}
			for name, c := range map[string]harness.Case{"corrupt echo": small, "corrupt oneway": oneway} {
				t.Run(name, func(t *testing.T) {
					_, err := run(t, CorruptPrefix+transport.Name, c)
					if err == nil || !strings.Contains(err.Error(), harness.ErrCorrupt.Error()) {
						t.Errorf("got error %v, want %q", err, harness.ErrCorrupt)
					}
				})
			}
		})
	}
}

func checkShape(t *testing.T, r harness.Result) {
	t.Helper()
	if r.Distribution[0] <= 0 || !slices.IsSorted(r.Distribution[:]) {
		t.Errorf("latencies %v are not positive and rising", r.Distribution)
	}
	if r.Ops <= 0 || r.Bytes != r.Ops*float64(r.Size) {
		t.Errorf("%v calls/s and %v bytes/s at %d bytes", r.Ops, r.Bytes, r.Size)
	}
	if cpu := r.CPU; cpu.Client <= 0 || cpu.Total < max(cpu.Client, cpu.Server, cpu.Broker) {
		t.Errorf("CPU time %+v leaves a process out", cpu)
	}
}
