//go:build linux

package output

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/loads"
)

// Loads is a finished run of loads.
type Loads struct {
	Machine  harness.Machine
	Rounds   int
	Duration time.Duration // before a load's own stretch
	Results  []loads.Result
}

var unitFormats = map[loads.Unit]func(float64) string{
	loads.Nanoseconds: formatTime, loads.PerSecond: formatCount, loads.Cores: threeDigits,
}

// Table writes the report for people.
func (l Loads) Table(w io.Writer) error { return l.table(w, describe(l.Machine)+"\nLoads") }

// SecondTable is Table for a few loads that follow another report.
func (l Loads) SecondTable(w io.Writer) error {
	return l.table(w, "\nOther loads, a few of those in \"binderbench loads\"")
}

func (l Loads) table(w io.Writer, title string) error {
	rows := []row{{cells: []string{"load", "figure", "gobinder", "baseline", "ratio", "", "against"}}}
	for _, r := range l.Results {
		if r.Skipped != "" {
			rows = append(rows, row{[]string{r.Name}, "skipped: " + string(r.Skipped)})
		}
		for i, c := range r.Comparisons {
			format, mark, summary := unitFormats[c.Unit], "", r.Summary
			if ratio := c.Ratio(); ratio != 1 && (ratio > 1) == c.LessIsBetter() {
				mark = "!"
			}
			if i > 0 {
				summary = ""
			} else if len(r.Ours) > 1 {
				summary += " (" + c.Ours.Transport + ")"
			}
			rows = append(rows, row{[]string{
				r.Name, c.Heading, format(c.Ours.Value), format(c.Baseline.Value),
				formatFactor(c.Ratio()), mark, c.Baseline.Transport,
			}, summary})
		}
	}
	var b strings.Builder
	fmt.Fprintf(&b, "%s; median of %s of at least %v\n\n", title, count(l.Rounds, "round"), l.Duration)
	writeRows(&b, rows)
	b.WriteString("\nThe ratio is gobinder's figure over the baseline's; ! marks where the baseline's is better.\n")
	_, err := io.WriteString(w, b.String())
	return err
}

// formatFactor keeps small ratios as decimals, so that a column of them can be compared.
func formatFactor(r float64) string {
	if r < 0.1 {
		return fmt.Sprintf("%.3f×", r)
	}
	return threeDigits(r) + "×"
}

// JSON writes a member of "loads" for each line of the table, and lists skipped loads apart.
func (l Loads) JSON(w io.Writer) error {
	measured, skipped := []record{}, []record{}
	for _, r := range l.Results {
		if r.Skipped != "" {
			skipped = append(skipped, record{{"name", r.Name}, {"reason", string(r.Skipped)}})
		}
		for _, c := range r.Comparisons {
			measured = append(measured, record{
				{"name", r.Name}, {"summary", r.Summary}, {"metric", c.Key}, {"less_is_better", c.LessIsBetter()},
				{"ours", json.Number(plain(c.Ours.Value))}, {"baseline", json.Number(plain(c.Baseline.Value))},
				{"ratio", json.Number(plain(c.Ratio()))},
				{"ours_transport", c.Ours.Transport}, {"baseline_transport", c.Baseline.Transport},
			})
		}
	}
	return record{
		{"machine", l.Machine}, {"rounds", l.Rounds}, {"duration_ns", int64(l.Duration)}, {"loads", measured}, {"skipped", skipped},
	}.write(w)
}
