//go:build linux

package loads

import "github.com/gobinder/gobinder/bench/internal/harness"

// Unit is what a metric counts.
type Unit int

// Less is better for nanoseconds, and more for the others.
const (
	Nanoseconds Unit = iota
	PerSecond
	Cores
)

// A Metric is a figure by which a load is judged.
type Metric struct {
	Key     string // in JSON
	Heading string // in the table
	Unit    Unit
	value   func(harness.Result) float64
}

var (
	p50     = Metric{"p50_ns", "p50", Nanoseconds, func(r harness.Result) float64 { return r.Latency(50) }}
	p99     = Metric{"p99_ns", "p99", Nanoseconds, func(r harness.Result) float64 { return r.Latency(99) }}
	worst   = Metric{"worst_ns", "worst", Nanoseconds, func(r harness.Result) float64 { return r.Worst }}
	cpu     = Metric{"cpu_ns_per_op", "CPU/call", Nanoseconds, func(r harness.Result) float64 { return r.CPU.Total }}
	perSend = Metric{"ns_per_op", "time/message", Nanoseconds, func(r harness.Result) float64 { return 1e9 / r.Ops }}
	rate    = Metric{"ops_per_sec", "calls/s", PerSecond, func(r harness.Result) float64 { return r.Ops }}
	cores   = Metric{"handler_cores", "handler cores", Cores, func(r harness.Result) float64 { return r.Ops * r.Work.Compute.Seconds() }}
)

// LessIsBetter says which way a ratio is to be read.
func (m Metric) LessIsBetter() bool { return m.Unit == Nanoseconds }

func (m Metric) best(forms []harness.Result) (best Reading) {
	for i, form := range forms {
		if v := m.value(form); i == 0 || (v < best.Value) == m.LessIsBetter() {
			best = Reading{form.Transport, v}
		}
	}
	return best
}
