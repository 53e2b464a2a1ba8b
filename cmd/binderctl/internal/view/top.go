package view

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/gobinder/gobinder/report"
)

// Activity is what happened between two snapshots. Rates are in calls per second.
type Activity struct {
	Time      time.Time         `json:"time"`
	Interval  time.Duration     `json:"interval_ns"`
	Brokered  float64           `json:"brokered_per_second"`
	OnLanes   float64           `json:"lane_per_second"`
	Processes []ProcessActivity `json:"processes"` // the busiest first
}

// ProcessActivity is one process's part of an Activity.
type ProcessActivity struct {
	report.Peer
	UID      uint32         `json:"uid"`
	Sent     float64        `json:"sent_per_second"`
	Received float64        `json:"received_per_second"`
	Lanes    int            `json:"lanes"`
	Buffer   report.Buffer  `json:"buffer"`
	Workers  report.Workers `json:"workers"`

	Services       []string `json:"services"`
	ContextManager bool     `json:"context_manager"`
	InBroker       bool     `json:"in_broker"`
}

// NewActivity compares two snapshots of one broker.
func NewActivity(before, now *report.Snapshot) Activity {
	interval := now.Time.Sub(before.Time)
	rate := func(from, to uint64) float64 {
		if to < from || interval <= 0 { // a process misstated its count, or the clock was set back
			return 0
		}
		return float64(to-from) / interval.Seconds()
	}
	earlier := map[uint64]report.Process{}
	for _, p := range before.Processes {
		earlier[p.ID] = p
	}
	a := Activity{
		Time: now.Time, Interval: interval,
		Brokered: rate(before.Stats.Calls, now.Stats.Calls), OnLanes: rate(before.Stats.LaneCalls, now.Stats.LaneCalls),
	}
	for _, p := range now.Processes {
		a.Processes = append(a.Processes, ProcessActivity{
			Peer: p.Peer, UID: p.UID, Lanes: len(p.Lanes), Buffer: p.Buffer, Workers: p.Workers,
			Services: append([]string{}, p.Services...), ContextManager: p.ContextManager, InBroker: p.InBroker,
			Sent: rate(earlier[p.ID].CallsSent, p.CallsSent), Received: rate(earlier[p.ID].CallsReceived, p.CallsReceived),
		})
	}
	slices.SortStableFunc(a.Processes, func(p, q ProcessActivity) int {
		return cmp.Or(cmp.Compare(q.Sent+q.Received, p.Sent+p.Received), cmp.Compare(q.Buffer.Used, p.Buffer.Used))
	})
	return a
}

// Table writes a in at most height lines, but always with one process. A height of 0 is no limit.
func (a Activity) Table(w io.Writer, height int) {
	const headLines = 3
	Linef(w, "%s  calls/s: %.0f through the broker, %.0f on lanes  processes: %d",
		a.Time.Local().Format(time.TimeOnly), a.Brokered, a.OnLanes, len(a.Processes))
	fmt.Fprintln(w)
	t := newTable(w, "PID", "UID", "NAME", "SENT/S", "RECEIVED/S", "LANES", "WORKERS", "BUFFER", "SERVES")
	defer t.Flush()
	shown := a.Processes
	if height > 0 {
		shown = shown[:min(len(shown), max(height-headLines, 1))]
	}
	for _, p := range shown {
		t.row(p.PID, account(p.UID), p.Name, fmt.Sprintf("%.1f", p.Sent), fmt.Sprintf("%.1f", p.Received), p.Lanes,
			workerUse(p.Workers), bufferUse(p.Buffer),
			role(report.Process{Services: p.Services, ContextManager: p.ContextManager, InBroker: p.InBroker}))
	}
}
