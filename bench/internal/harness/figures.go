//go:build linux

package harness

import (
	"fmt"
	"slices"

	"github.com/montanaflynn/stats"
)

// Percentiles are the points of Figures.Distribution.
var Percentiles = [...]float64{1, 10, 25, 50, 60, 70, 80, 90, 95, 98, 99, 99.5, 99.8, 99.9}

// Figures are the outcome of one round, or the medians of several. Times are in nanoseconds.
type Figures struct {
	Distribution [len(Percentiles)]float64 // latency
	Worst        float64                   // the longest latency sampled
	Ops, Bytes   float64                   // per second; a call's payload counts once

	// Not for idle and neighbour cases. All are per call.
	CPU                        CPU
	CallerAllocs, CalleeAllocs float64

	// For idle cases.
	SettleCPU   float64 // in the Settle after the burst
	IdleCPU     CPU     // per second from then on
	IdleWakeups float64 // per second

	// For neighbour cases.
	LostQuiet, LostBusy float64 // the share of its time that it lost, without calls and with them
	LostPerCall         float64
}

// CPU is processor time, in all processes and by role.
type CPU struct{ Total, Client, Server, Broker float64 }

func (c CPU) minus(d CPU) CPU {
	return CPU{c.Total - d.Total, c.Client - d.Client, c.Server - d.Server, c.Broker - d.Broker}
}

func (c CPU) per(n float64) CPU { return CPU{c.Total / n, c.Client / n, c.Server / n, c.Broker / n} }

// Latency returns the latency at one of Percentiles.
func (f Figures) Latency(percentile float64) float64 {
	return f.Distribution[slices.Index(Percentiles[:], percentile)]
}

func (f *Figures) setLatencies(samples []float64) (err error) {
	slices.Sort(samples) // once, which makes each percentile's own sort linear
	for i, p := range Percentiles {
		if f.Distribution[i], err = stats.PercentileNearestRank(samples, p); err != nil {
			return fmt.Errorf("percentile %v of %d latencies: %w", p, len(samples), err)
		}
	}
	f.Worst = samples[len(samples)-1]
	return nil
}

func (f *Figures) setRate(t tally, size int) {
	f.Ops = float64(t.Calls) / (t.End - t.Start).Seconds()
	f.Bytes = f.Ops * float64(size)
}

func (f *Figures) fields() []*float64 {
	fields := []*float64{
		&f.Worst, &f.Ops, &f.Bytes, &f.CallerAllocs, &f.CalleeAllocs, &f.SettleCPU, &f.IdleWakeups,
		&f.LostQuiet, &f.LostBusy, &f.LostPerCall,
	}
	for _, c := range []*CPU{&f.CPU, &f.IdleCPU} {
		fields = append(fields, &c.Total, &c.Client, &c.Server, &c.Broker)
	}
	for i := range f.Distribution {
		fields = append(fields, &f.Distribution[i])
	}
	return fields
}

// median takes the median of each figure by itself. There is at least one round.
func median(rounds []Figures) (m Figures) {
	values := make([]float64, len(rounds))
	for i, field := range m.fields() {
		for r := range rounds {
			values[r] = *rounds[r].fields()[i]
		}
		*field, _ = stats.Median(values) // fails only for no values
	}
	return m
}
