//go:build linux

package output

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

func result(transport string, latency, ops float64) harness.Result {
	f := harness.Figures{Ops: ops, Bytes: 64 * ops, CPU: harness.CPU{Total: 2 * latency}, CalleeAllocs: 1}
	for i := range f.Distribution {
		f.Distribution[i] = latency
	}
	c := harness.Case{Transport: transport, Size: 64, Clients: 1, Callers: 1, Duration: time.Second}
	return harness.Result{Case: c, Figures: f, Rounds: []harness.Figures{f, f}}
}

func TestFormats(t *testing.T) {
	latency := Report{Mode: Latency, Machine: harness.Machine{GOMAXPROCS: 2}, Results: []harness.Result{
		result("binder", 500, 1e6), result("unix", 20_000, 40_000),
		{Case: result("queue", 0, 0).Case, Unsupported: "too small, sadly"},
	}}
	throughput, alone := latency, latency
	throughput.Mode, alone.Results = Throughput, latency.Results[:1]

	for name, test := range map[string]struct {
		write func(io.Writer) error
		want  []string // with runs of white space as one space
	}{
		"latency": {latency.Table, []string{
			"median of 2 rounds of 1s",
			"binder 500 ns 500 ns 500 ns 1.00 M 64.0 MB 1.00 µs 0 1 40.0× ████████████████ unix 20.0 µs",
			"1.00× ▍ queue too small, sadly",
		}},
		"throughput":   {throughput.Table, []string{" 25.0× "}},
		"without unix": {alone.Table, []string{"+callee speed binder"}},
		"JSON": {latency.JSON, []string{
			`"results": [ { "transport": "binder", "size": 64, "callers": 1,`,
			`"p50_ns": 500, "p99_ns": 500, "p999_ns": 500, "ops_per_sec": 1000000, "bytes_per_sec": 64000000, "cpu_ns_per_op": 1000,`,
			`"unsupported": [ { "transport": "queue",`,
		}},
		"CSV": {latency.CSV, []string{
			"transport,size,callers,clients,oneway,gap_ns,duration_ns,rounds,p50_ns,",
			"binder,64,1,1,false,0,1000000000,2,500,500,500,1000000,64000000,1000,0,0,0,0,1, unix,",
			`queue,64,1,1,false,0,1000000000,0,,,,,,,,,,,,"too small, sadly"`,
		}},
		"benchmark": {latency.Benchmark, []string{
			"BenchmarkLatency/transport=unix/size=64B/callers=1/clients=1-2 40000 25000 ns/op 20000 p50-ns",
			"1 callee-allocs/op BenchmarkLatency/transport=binder/", // a line for each round
		}},
	} {
		var b strings.Builder
		if err := test.write(&b); err != nil {
			t.Fatal(err)
		}
		for _, want := range test.want {
			if !strings.Contains(strings.Join(strings.Fields(b.String()), " "), want) {
				t.Errorf("%s lacks %q:\n%s", name, want, &b)
			}
		}
	}
}
