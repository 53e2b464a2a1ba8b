// Package view lays out what binderctl prints. Every function here makes a peer's text safe for the
// place where it puts it.
package view

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/report"
)

// clock is the layout of the time of an event.
const clock = "15:04:05.000"

// Linef writes one line, whatever the arguments hold.
func Linef(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, plain.Line(fmt.Sprintf(format, args...)))
}

// A table aligns rows of cells, once flushed.
type table struct{ *tabwriter.Writer }

func newTable(w io.Writer, heads ...any) table {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(heads) > 0 {
		t.row(heads...)
	}
	return t
}

func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = plain.Line(fmt.Sprint(cell))
	}
	fmt.Fprintln(t, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
}

// who returns "name[pid]".
func who(p report.Peer) string {
	if p.ID == 0 {
		return "-"
	}
	return fmt.Sprintf("%s[%d]", p.Name, p.PID)
}

func byteSize[N int | int64](n N) string {
	size := float64(n)
	if size < 1024 {
		return fmt.Sprintf("%d B", n)
	}
	units := "KMGT"
	for size /= 1024; size >= 1024 && len(units) > 1; size /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%s %ciB", strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0"), units[0])
}

// Duration returns d to about three digits.
func Duration(d time.Duration) string {
	unit := time.Duration(1)
	for unit < time.Second && d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit).String()
}

func count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// when returns text if the condition holds.
func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
