package view

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/report"
)

// State writes a row for each process, and then the calls in flight.
func State(w io.Writer, s *report.Snapshot) {
	Linef(w, "up %s, %s, %s, %s", Duration(s.Time.Sub(s.Started)),
		count(s.Stats.Nodes, "node"), count(s.Stats.Handles, "handle"), count(s.Stats.Lanes, "lane"))
	fmt.Fprintln(w)
	t := newTable(w, "PID", "UID", "NAME", "NODES", "HANDLES", "LANES", "SENT", "RECEIVED", "WORKERS", "BUFFER", "NOTES")
	for _, p := range s.Processes {
		t.row(p.PID, account(p.UID), p.Name, len(p.Nodes), len(p.Handles), len(p.Lanes), p.CallsSent, p.CallsReceived,
			workerUse(p.Workers), bufferUse(p.Buffer), notes(p))
	}
	t.Flush()
	if len(s.Transactions) > 0 {
		fmt.Fprintln(w)
		InFlight(w, s)
	}
}

func workerUse(w report.Workers) string {
	return fmt.Sprintf("%d/%d%s", w.Running, w.Limit, when(w.Queued > 0, fmt.Sprintf(" +%d queued", w.Queued)))
}

func bufferUse(b report.Buffer) string { return byteSize(b.Used) + "/" + byteSize(b.Size) }

// maxServicesShown keeps a cell or a box readable, and a label within what Graphviz accepts.
const maxServicesShown = 8

func fewOf(services []string) []string {
	if more := len(services) - maxServicesShown; more > 0 {
		return append(services[:maxServicesShown:maxServicesShown], fmt.Sprintf("and %d more", more))
	}
	return services
}

// role says what a connection is for, which tells the broker's own apart.
func role(p report.Process) string {
	role := strings.Join(fewOf(p.Services), " ")
	if p.ContextManager && role == "" {
		role = "context manager"
	}
	if p.InBroker {
		return "broker" + when(role != "", ": "+role)
	}
	return role
}

func notes(p report.Process) string {
	var notes []string
	if role := role(p); role != "" {
		notes = append(notes, role)
	}
	for _, sender := range p.FloodedBy {
		notes = append(notes, "flooded by "+who(sender))
	}
	return strings.Join(notes, ", ")
}

// Process writes all that s says of one connection, with the calls in flight from it and to it.
func Process(w io.Writer, s *report.Snapshot, p report.Process) {
	b := p.Buffer
	t := newTable(w)
	t.row("process", who(p.Peer))
	t.row("user", fmt.Sprintf("uid %s, gid %s", account(p.UID), account(p.GID)))
	t.row("connection", fmt.Sprintf("%d, since %s", p.ID, p.Connected.Local().Format(time.DateTime)))
	t.row("calls", fmt.Sprintf("%d sent, %d received", p.CallsSent, p.CallsReceived))
	t.row("workers", fmt.Sprintf("%d of %d running, %d queued", p.Workers.Running, p.Workers.Limit, p.Workers.Queued))
	t.row("buffer", fmt.Sprintf("%s of %s used, %d waiting for room", byteSize(b.Used), byteSize(b.Size), b.Waiting))
	t.row("held", fmt.Sprintf("%s, in calls: %d, in replies: %d", byteSize(b.HeldBytes), b.HeldCalls, b.HeldReplies))
	if notes := notes(p); notes != "" {
		t.row("notes", notes)
	}
	t.Flush()

	section(w, p.Nodes, []any{"NODE", "HOLDERS", "SERVICE", "INTERFACE"}, func(node report.Node) []any {
		return []any{node.ID, node.Holders, cmp.Or(node.Service, "-"), cmp.Or(node.Descriptor, "-")}
	})
	section(w, p.Handles, []any{"HANDLE", "OWNER", "NODE", "STATE", "SERVICE"}, func(h report.Handle) []any {
		return []any{h.Handle, who(h.Owner), h.Node, when(h.Dead, "dead") + when(!h.Dead, "alive"), cmp.Or(h.Service, "-")}
	})
	section(w, p.Lanes, []any{"LANE", "CLIENT", "SERVER", "CALLS", "STATE"}, func(l report.Lane) []any {
		return []any{l.ID, who(l.Client), who(l.Server), l.Calls, when(l.Retiring, "retiring") + when(!l.Retiring, "open")}
	})
	calls := slices.DeleteFunc(slices.Clone(s.Transactions), func(t report.Transaction) bool { return t.From.ID != p.ID && t.To.ID != p.ID })
	if len(calls) > 0 {
		fmt.Fprintln(w)
		InFlight(w, &report.Snapshot{Transactions: calls})
	}
}

// section writes a table after a blank line, unless it would be empty.
func section[T any](w io.Writer, items []T, heads []any, cells func(T) []any) {
	if len(items) == 0 {
		return
	}
	fmt.Fprintln(w)
	t := newTable(w, heads...)
	defer t.Flush()
	for _, item := range items {
		t.row(cells(item)...)
	}
}

// account shows a UID or a GID.
func account(id uint32) string {
	if id == binder.UnknownID {
		return "unknown"
	}
	return fmt.Sprint(id)
}
