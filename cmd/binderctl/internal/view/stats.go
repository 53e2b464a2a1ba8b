package view

import (
	"fmt"
	"io"
	"strings"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/report"
)

// A figure is one number of a report. As Prometheus has it, a counter's name ends in _total.
type figure struct {
	name, help string
	value      any
}

func brokerFigures(s report.Stats) []figure {
	return []figure{
		{"connections_total", "connections accepted", s.Connections},
		{"refused_connections_total", "connections refused", s.Refused},
		{"cut_off_total", "processes cut off", s.CutOff},
		{"brokered_calls_total", "calls through the broker", s.Calls},
		{"brokered_oneway_calls_total", "oneway calls through the broker", s.OnewayCalls},
		{"lane_calls_total", "calls on lanes", s.LaneCalls},
		{"brokered_replies_total", "replies through the broker", s.Replies},
		{"failed_calls_total", "calls that the broker failed", s.Failed},
		{"copied_bytes_total", "bytes copied by the broker", s.BytesCopied},
		{"spills_total", "parcels sent in memory of their own", s.Spills},
		{"lanes_opened_total", "lanes opened", s.LanesOpened},
		{"floods_total", "floods of oneway calls", s.Floods},
		{"log_dropped_total", "log records dropped", s.LogDropped},
		{"processes", "processes now", s.Processes},
		{"nodes", "nodes now", s.Nodes},
		{"handles", "handles now", s.Handles},
		{"lanes", "lanes now", s.Lanes},
		{"in_flight_transactions", "brokered calls and replies in flight", s.InFlight},
		{"in_flight_descriptors", "descriptors in flight", s.Descriptors},
		{"queued_bytes", "bytes queued", s.QueuedBytes},
	}
}

func processFigures(p report.Process) []figure {
	return []figure{
		{"process_calls_sent_total", "calls made, on both routes", p.CallsSent},
		{"process_calls_received_total", "calls received, on both routes", p.CallsReceived},
		{"process_buffer_size_bytes", "size of the receive buffer", p.Buffer.Size},
		{"process_buffer_used_bytes", "use of the receive buffer", p.Buffer.Used},
		{"process_calls_waiting", "calls that wait for room in the receive buffer", p.Buffer.Waiting},
		{"process_workers_limit", "handlers that may run at once", p.Workers.Limit},
		{"process_workers_running", "handlers running", p.Workers.Running},
		{"process_calls_queued", "calls that wait for a worker", p.Workers.Queued},
		{"process_nodes", "objects that other processes can reach", len(p.Nodes)},
		{"process_handles", "objects of other processes held", len(p.Handles)},
		{"process_lanes", "lanes, in both directions", len(p.Lanes)},
	}
}

// Stats writes the broker's totals.
func Stats(w io.Writer, s *report.Snapshot) {
	t := newTable(w)
	defer t.Flush()
	t.row("up", Duration(s.Time.Sub(s.Started)))
	for _, f := range brokerFigures(s.Stats) {
		t.row(f.help, f.value)
	}
	if len(s.Transactions) > 0 {
		t.row("oldest call in flight", callName(s.Transactions[0])+", "+Duration(s.Transactions[0].Age))
	}
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func labelValue(text string) string { return labelEscaper.Replace(plain.Line(text)) }

// Prometheus writes the totals and each process's figures in Prometheus's text format.
func Prometheus(w io.Writer, s *report.Snapshot) {
	var oldest float64
	if len(s.Transactions) > 0 {
		oldest = s.Transactions[0].Age.Seconds()
	}
	for _, f := range append(brokerFigures(s.Stats),
		figure{"oldest_call_age_seconds", "age of the oldest call in flight", oldest},
		figure{"start_time_seconds", "when the broker started, in Unix time", s.Started.Unix()},
	) {
		f.writeHead(w)
		f.writeSample(w, "")
	}
	for i, family := range processFigures(report.Process{}) {
		family.writeHead(w)
		for _, p := range s.Processes {
			// The connection keeps two series apart when one program has connected twice.
			processFigures(p)[i].writeSample(w, fmt.Sprintf(`{connection="%d",pid="%d",uid="%d",name="%s"}`,
				p.ID, p.PID, p.UID, labelValue(p.Name)))
		}
	}
	service := figure{"service_info", "a service, and the connection that serves it", 1}
	service.writeHead(w)
	for _, p := range s.Processes {
		for _, name := range p.Services {
			service.writeSample(w, fmt.Sprintf(`{service="%s",connection="%d"}`, labelValue(name), p.ID))
		}
	}
	age, seen := figure{name: "service_oldest_call_age_seconds", help: "age of the oldest call in flight to a method"}, map[string]bool{}
	age.writeHead(w)
	for _, call := range s.Transactions {
		// Callers choose codes, so those with no name share one series.
		labels := fmt.Sprintf(`{service="%s",method="%s"}`, labelValue(call.Service), labelValue(call.Method))
		if call.Service != "" && !seen[labels] {
			age.value, seen[labels] = call.Age.Seconds(), true
			age.writeSample(w, labels)
		}
	}
}

func (f figure) writeHead(w io.Writer) {
	kind := "gauge"
	if strings.HasSuffix(f.name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(w, "# HELP binder_%s %s\n# TYPE binder_%[1]s %[3]s\n", f.name, f.help, kind)
}

func (f figure) writeSample(w io.Writer, labels string) {
	fmt.Fprintf(w, "binder_%s%s %v\n", f.name, labels, f.value)
}
