//go:build linux

package harness

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

var allocated []byte

// fake is a transport whose calls never leave the client.
func fake(name string, call Call) Transport {
	return Transport{
		Name:    name,
		Prepare: func(*Setup) error { return nil },
		Serve:   func(*Env) error { return nil },
		Dial: func(env *Env) ([]Call, error) {
			return env.EachCaller(func(int) (Call, error) { return call, nil })
		},
	}
}

func fakes() []Transport {
	honest := func(request []byte, verify func([]byte) error) error { return verify(request) }
	busyBroker := fake("busy-broker", honest)
	busyBroker.Broker = func(*Env) error {
		startHog()
		return nil
	}
	wantsZeroSpin := fake("zero-spin", honest)
	wantsZeroSpin.Serve = func(env *Env) error {
		if env.Spin == nil || *env.Spin != 0 {
			return errors.New("the spin was lost")
		}
		return nil
	}
	return []Transport{
		fake("honest", honest), busyBroker, wantsZeroSpin, placed(honest),
		fake("allocating", func(request []byte, verify func([]byte) error) error {
			allocated = make([]byte, len(request))
			copy(allocated, request)
			return verify(allocated)
		}),
		fake("unverified", func([]byte, func([]byte) error) error { return nil }),
		fake("short", func(request []byte, verify func([]byte) error) error { return verify(request[:len(request)-1]) }),
		fake("dying", func([]byte, func([]byte) error) error { os.Exit(3); return nil }),
	}
}

func TestMain(m *testing.M) {
	RunChild(fakes())
	goleak.VerifyTestMain(m)
}

func quickCase(transport string) Case {
	return Case{Transport: transport, Size: 64, Clients: 1, Callers: 1, Duration: 20 * time.Millisecond}
}

func mustRun(t *testing.T, c Case) Result {
	t.Helper()
	results, err := Plan{Transports: fakes(), Cases: []Case{c}, Rounds: 1}.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return results[0]
}

func TestFaultyTransportFailsTheRun(t *testing.T) {
	for name, want := range map[string]string{
		"unverified": "did not verify", "short": "63 bytes in place of 64", "dying": "client: exit status 3",
	} {
		_, err := Plan{Transports: fakes(), Cases: []Case{quickCase(name)}, Rounds: 1}.Run(t.Context())
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got error %v, want %q", name, err, want)
		}
	}
}

func TestAllocationsAreTheTransportsOwn(t *testing.T) {
	for name, want := range map[string]float64{"honest": 0, "allocating": 1} {
		c := quickCase(name)
		c.Duration = 100 * time.Millisecond
		if r := mustRun(t, c); r.CallerAllocs < want || r.CallerAllocs > want+0.2 || r.CalleeAllocs > 0.2 {
			t.Errorf("%s: %v and %v allocations, want %v and 0", name, r.CallerAllocs, r.CalleeAllocs, want)
		}
	}
}

func TestBrokerCPUCounts(t *testing.T) {
	c := quickCase("busy-broker")
	c.Duration = 200 * time.Millisecond
	if cpu := mustRun(t, c).CPU; cpu.Broker <= 0 || cpu.Total < cpu.Broker+cpu.Client*0.999 {
		t.Errorf("CPU per call %+v leaves the broker out", cpu)
	}
	c.Idle = true
	if r := mustRun(t, c); r.IdleCPU.Broker <= 0 || r.SettleCPU <= 0 {
		t.Errorf("idle CPU %+v after %v leaves the broker out", r.IdleCPU, r.SettleCPU)
	}
}

func TestGapSlowsCallsButIsNotLatency(t *testing.T) {
	c := quickCase("honest")
	c.Gap, c.Duration = 20*time.Millisecond, 100*time.Millisecond
	if r := mustRun(t, c); r.Ops > 50 || r.Latency(1) >= float64(c.Gap) {
		t.Errorf("%v calls/s, the fastest in %v ns, with a gap of %v", r.Ops, r.Latency(1), c.Gap)
	}
}

func TestNeighbourLosesToABusyCaller(t *testing.T) {
	c := quickCase("honest")
	c.Neighbour = Neighbour{In: Client, Procs: 1}
	if r := mustRun(t, c); r.LostBusy <= 0 || r.LostBusy > 1 {
		t.Errorf("the neighbour lost a share of %v to a caller on its only P", r.LostBusy)
	}
}

func TestZeroSpinReachesWorkers(t *testing.T) {
	c := quickCase("zero-spin")
	c.Spin = new(time.Duration)
	mustRun(t, c)
}

func TestRoundsInterleave(t *testing.T) {
	var order []string
	plan := Plan{
		Transports: fakes(), Cases: []Case{quickCase("honest"), quickCase("allocating")}, Rounds: 2,
		Progress: func(_ int, c Case) { order = append(order, c.Transport) },
	}
	results, err := plan.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(order, " "); got != "honest allocating honest allocating" || len(results[1].Rounds) != 2 {
		t.Errorf("ran %q, with %d rounds", got, len(results[1].Rounds))
	}
}

func TestMedianIsTakenPerFigure(t *testing.T) {
	m := median([]Figures{{Ops: 1, CPU: CPU{Total: 20}}, {Ops: 900, CPU: CPU{Total: 30}}, {Ops: 2, CPU: CPU{Total: 10}}})
	if m.Ops != 2 || m.CPU.Total != 20 {
		t.Errorf("got %v and %v, want 2 and 20", m.Ops, m.CPU.Total)
	}
}

func TestPercentiles(t *testing.T) {
	var samples []float64
	for i := 1000; i > 0; i-- {
		samples = append(samples, float64(i))
	}
	var f Figures
	if err := f.setLatencies(samples); err != nil || f.Latency(50) != 500 || f.Latency(99) != 990 {
		t.Errorf("got %v, %v", f.Distribution, err)
	}
}

func TestStaleBytesNeverVerify(t *testing.T) {
	s := newSource(0, 4096)
	previous := bytes.Clone(s.next(untimed))
	for range 3 * windows {
		message := s.next(untimed)
		for i := 0; i < len(message); i += 16 {
			if bytes.Equal(message[i:i+16], previous[i:i+16]) {
				t.Fatalf("bytes from %d are those of the message before", i)
			}
		}
		copy(previous, message)
	}
}

func TestInboxRefusesLostRepeatedAndForeignMessages(t *testing.T) {
	in, s := newInbox(quickCase("")), newSource(0, 64)
	var last []byte
	for range 3 * windows {
		last = bytes.Clone(s.next(untimed))
		if err := in.handle(last); err != nil {
			t.Fatal(err)
		}
	}
	due, foreign := bytes.Clone(s.next(untimed)), newSource(1, 64)
	for name, message := range map[string][]byte{
		"repeated": last, "after a lost one": s.next(untimed), "foreign": foreign.next(untimed), "short": due[:63],
	} {
		if err := in.handle(message); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]int{"64": 64, "100B": 100, "64KiB": 64 << 10, "1mib": 1 << 20, " 3 KiB": 3 << 10} {
		got, err := ParseSize(text)
		if again, _ := ParseSize(FormatSize(got)); err != nil || got != want || again != want {
			t.Errorf("%q: got %d, then %d, %v", text, got, again, err)
		}
	}
	for _, text := range []string{"", "-1", "1.5MiB", "64KB", "KiB", "99999999999999999999"} {
		if n, err := ParseSize(text); err == nil {
			t.Errorf("%q: got %d, want an error", text, n)
		}
	}
}
