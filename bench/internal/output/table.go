//go:build linux

package output

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// reference is the transport that the others are compared with.
const reference = "unix"

// Table writes the report for people: a table for each size.
func (r Report) Table(w io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n%s\n", describe(r.Machine), r.Conditions())
	for rest := r.Results; len(rest) > 0; {
		n := slices.IndexFunc(rest, func(x harness.Result) bool { return title(x.Case) != title(rest[0].Case) })
		if n < 0 {
			n = len(rest)
		}
		b.WriteByte('\n')
		r.writeGroup(&b, rest[:n])
		rest = rest[n:]
	}
	fmt.Fprintf(&b, "\n%s\n", r.legend())
	_, err := io.WriteString(w, b.String())
	return err
}

func describe(m harness.Machine) string {
	return fmt.Sprintf("%s, %s, Linux %s, %s", m.CPU, count(m.CPUs, "CPU"), m.Kernel, m.Go)
}

// Conditions says in a line what all results have in common.
func (r Report) Conditions() string {
	c, rounds := r.Results[0].Case, 0
	for _, result := range r.Results {
		rounds = max(rounds, len(result.Rounds))
	}
	s := "Echo between processes"
	if c.Oneway {
		s = "Oneway messages between processes"
	}
	s += ", " + count(c.Callers, "caller")
	if c.Clients > 1 {
		s += fmt.Sprintf(" in each of %d clients", c.Clients)
	}
	if c.Gap > 0 {
		s += fmt.Sprintf(", %v between calls", c.Gap)
	}
	if c.Spin != nil {
		s += fmt.Sprintf(", spin %v", *c.Spin)
	}
	return fmt.Sprintf("%s; median of %s of %v", s, count(rounds, "round"), c.Duration)
}

func (r Report) legend() string {
	switch r.Mode {
	case Idle:
		return "CPU time and wake-ups are summed over all processes, after a burst of calls."
	case Neighbour:
		return "Lost is the time in which the CPU-bound goroutine did not run. Lost/call leaves out what it\n" +
			"loses with no calls, and is what the ratio and the bar show; less is better."
	}
	s := "CPU/call is summed over all processes. Allocations are per call, in the caller and in the callee.\n"
	if r.Results[0].Oneway {
		s += "Latency is from send to handling, time in the queue included. "
	}
	if r.Mode == Throughput {
		return s + "Speed is by calls/s; more is faster."
	}
	return s + "Speed is by p50; more is faster."
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func title(c harness.Case) string {
	if n := c.Neighbour; n.In != "" {
		return fmt.Sprintf("%s, in the %s, GOMAXPROCS %d", harness.FormatSize(c.Size), n.In, n.Procs)
	}
	return harness.FormatSize(c.Size)
}

// score is the figure that the ratio and the bar show.
func (m Mode) score(f figures) float64 {
	switch m {
	case Throughput:
		return f.Ops
	case Neighbour:
		return f.LostPerCall
	}
	return 1 / f.Latency(50)
}

// A row is aligned cells, and text that follows them.
type row struct {
	cells []string
	tail  string
}

func (r Report) writeGroup(b *strings.Builder, group []harness.Result) {
	metrics := slices.DeleteFunc(slices.Clone(r.Mode.metrics()), func(m metric) bool { return m.heading == "" })
	var best, base float64
	for _, x := range group {
		if x.Unsupported == "" && r.Mode != Idle {
			best = max(best, r.Mode.score(x.Figures))
			if x.Transport == reference {
				base = r.Mode.score(x.Figures)
			}
		}
	}

	heading := row{cells: []string{title(group[0].Case)}}
	for _, m := range metrics {
		heading.cells = append(heading.cells, m.heading)
	}
	if base > 0 {
		heading.cells = append(heading.cells, "vs "+reference)
	}
	if heading.tail = "speed"; r.Mode == Neighbour || best == 0 {
		heading.tail = ""
	}
	rows := []row{heading}
	for _, x := range group {
		line := row{cells: []string{x.Transport}, tail: string(x.Unsupported)}
		if x.Unsupported == "" {
			for _, m := range metrics {
				line.cells = append(line.cells, m.format(m.value(x.Figures)))
			}
			if base > 0 {
				line.cells = append(line.cells, formatRatio(r.Mode.score(x.Figures)/base))
			}
			if best > 0 {
				line.tail = bar(r.Mode.score(x.Figures) / best)
			}
		}
		rows = append(rows, line)
	}
	writeRows(b, rows)
}

// writeRows aligns the first column to the left and the others to the right.
func writeRows(b *strings.Builder, rows []row) {
	widths := make([]int, len(rows[0].cells))
	for _, r := range rows {
		for i, cell := range r.cells {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, r := range rows {
		line := fmt.Sprintf("%-*s", widths[0], r.cells[0])
		for i, cell := range r.cells[1:] {
			line += fmt.Sprintf("  %*s", widths[i+1], cell)
		}
		b.WriteString(strings.TrimRight(line+"  "+r.tail, " ") + "\n")
	}
}
