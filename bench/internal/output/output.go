//go:build linux

// Package output writes the results of a run as a table, JSON, CSV or Go benchmark lines.
package output

import "github.com/gobinder/gobinder/bench/internal/harness"

// Mode is the question that a run answers.
type Mode string

// The modes.
const (
	Latency    Mode = "latency"
	Throughput Mode = "throughput"
	Idle       Mode = "idle"
	Neighbour  Mode = "neighbour"
)

// A Report is a finished run. Its results differ only in transport, size and neighbour, and those
// of one size and neighbour are adjacent.
type Report struct {
	Mode    Mode
	Machine harness.Machine
	Results []harness.Result
}

// A metric is one figure as all formats show it.
type metric struct {
	key     string // in JSON and CSV
	unit    string // in Go's benchmark format
	heading string // in the table, which leaves out a metric that has none
	format  func(float64) string
	value   func(harness.Figures) float64
}

type figures = harness.Figures

var (
	p50   = metric{"p50_ns", "p50-ns", "p50", formatTime, func(f figures) float64 { return f.Latency(50) }}
	p99   = metric{"p99_ns", "p99-ns", "p99", formatTime, func(f figures) float64 { return f.Latency(99) }}
	p999  = metric{"p999_ns", "p99.9-ns", "p99.9", formatTime, func(f figures) float64 { return f.Latency(99.9) }}
	rate  = metric{"ops_per_sec", "ops/s", "calls/s", formatCount, func(f figures) float64 { return f.Ops }}
	bytes = metric{"bytes_per_sec", "B/s", "bytes/s", formatBytes, func(f figures) float64 { return f.Bytes }}

	callMetrics = []metric{
		p50, p99, p999, rate, bytes,
		{"cpu_ns_per_op", "cpu-ns/op", "CPU/call", formatTime, func(f figures) float64 { return f.CPU.Total }},
		{"client_cpu_ns_per_op", "client-cpu-ns/op", "", nil, func(f figures) float64 { return f.CPU.Client }},
		{"server_cpu_ns_per_op", "server-cpu-ns/op", "", nil, func(f figures) float64 { return f.CPU.Server }},
		{"broker_cpu_ns_per_op", "broker-cpu-ns/op", "", nil, func(f figures) float64 { return f.CPU.Broker }},
		{"caller_allocs_per_op", "caller-allocs/op", "allocs", formatAllocs, func(f figures) float64 { return f.CallerAllocs }},
		{"callee_allocs_per_op", "callee-allocs/op", "+callee", formatAllocs, func(f figures) float64 { return f.CalleeAllocs }},
	}
	idleMetrics = []metric{
		{"burst_ops_per_sec", "burst-ops/s", "burst calls/s", formatCount, rate.value},
		{"settle_cpu_ns", "settle-cpu-ns", "CPU, first " + harness.Settle.String(), formatTime, func(f figures) float64 { return f.SettleCPU }},
		{"idle_cpu_ns_per_sec", "idle-cpu-ns/sec", "then CPU/s", formatTime, func(f figures) float64 { return f.IdleCPU.Total }},
		{"client_idle_cpu_ns_per_sec", "client-idle-cpu-ns/sec", "clients", formatTime, func(f figures) float64 { return f.IdleCPU.Client }},
		{"server_idle_cpu_ns_per_sec", "server-idle-cpu-ns/sec", "server", formatTime, func(f figures) float64 { return f.IdleCPU.Server }},
		{"broker_idle_cpu_ns_per_sec", "broker-idle-cpu-ns/sec", "broker", formatTime, func(f figures) float64 { return f.IdleCPU.Broker }},
		{"idle_wakeups_per_sec", "wakeups/sec", "wake-ups/s", formatCount, func(f figures) float64 { return f.IdleWakeups }},
	}
	lostPerCall      = metric{"lost_ns_per_op", "lost-ns/op", "lost/call", formatTime, func(f figures) float64 { return f.LostPerCall }}
	neighbourMetrics = []metric{
		p50, p99, rate,
		{"lost_share_quiet", "lost-quiet", "lost, no calls", formatShare, func(f figures) float64 { return f.LostQuiet }},
		{"lost_share", "lost-busy", "with calls", formatShare, func(f figures) float64 { return f.LostBusy }},
		lostPerCall,
	}
)

func (m Mode) metrics() []metric {
	switch m {
	case Idle:
		return idleMetrics
	case Neighbour:
		return neighbourMetrics
	}
	return callMetrics
}
