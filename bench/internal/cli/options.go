//go:build linux

package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/output"
)

// Options are the flags of a measuring command. The exported fields start as their defaults.
type Options struct {
	Mode       output.Mode
	Transports []string
	Sizes      []string
	Duration   time.Duration
	Gap        time.Duration
	Rounds     int

	callers, clients     int
	oneway               bool
	spin                 time.Duration
	profileDir           string
	json, csv, benchmark bool
}

// AddFlags binds cmd's flags to o.
func (o *Options) AddFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.SortFlags = false
	f.StringSliceVar(&o.Transports, "transports", o.Transports, "`names` of the transports to compare")
	f.StringSliceVar(&o.Sizes, "sizes", o.Sizes, "payload `sizes`, in bytes, KiB or MiB")
	f.DurationVar(&o.Duration, "duration", o.Duration, "time measured per case and round")
	f.IntVar(&o.Rounds, "rounds", o.Rounds, "interleaved rounds; the median is reported")
	f.IntVar(&o.callers, "callers", 1, "calling goroutines in each client process")
	f.IntVar(&o.clients, "clients", 1, "client processes")
	f.BoolVar(&o.oneway, "oneway", false, "send messages with no reply, and count those handled")
	f.DurationVar(&o.Gap, "gap", o.Gap, "sleep between a caller's calls, not counted in latency")
	f.DurationVar(&o.spin, "spin", 0, "pass this to binder.WithSpin (default: the library's own)")
	f.StringVar(&o.profileDir, "cpuprofile", "", "write a CPU profile of every process and round into this `directory`")
	f.BoolVar(&o.json, "json", false, "write JSON")
	f.BoolVar(&o.csv, "csv", false, "write CSV")
	f.BoolVar(&o.benchmark, "benchfmt", false, "write Go's benchmark format, for benchstat")
	cmd.MarkFlagsMutuallyExclusive("json", "csv", "benchfmt")
}

// Run measures what the flags ask for, and writes the report to cmd's output.
func (o *Options) Run(cmd *cobra.Command, transports []harness.Transport) (output.Report, error) {
	report := output.Report{Mode: o.Mode, Machine: harness.ThisMachine()}
	cases, err := o.cases(cmd.Flags().Changed("spin"))
	if err != nil {
		return report, err
	}
	cases = distinct(cmd, cases)
	progress := newProgress(cmd.ErrOrStderr(), o.Rounds)
	plan := harness.Plan{Transports: transports, Cases: cases, Rounds: o.Rounds, ProfileDir: o.profileDir, Progress: progress.show}
	report.Results, err = plan.Run(cmd.Context())
	progress.clear()
	if err != nil {
		return report, err
	}
	write := report.Table
	switch {
	case o.json:
		write = report.JSON
	case o.csv:
		write = report.CSV
	case o.benchmark:
		write = report.Benchmark
	}
	return report, write(cmd.OutOrStdout())
}

func (o *Options) cases(withSpin bool) ([]harness.Case, error) {
	if len(o.Transports) == 0 || len(o.Sizes) == 0 {
		return nil, errors.New("--transports and --sizes each need at least one value")
	}
	c := harness.Case{
		Clients: o.clients, Callers: o.callers, Oneway: o.oneway,
		Duration: o.Duration, Gap: o.Gap, Idle: o.Mode == output.Idle,
	}
	if withSpin {
		c.Spin = &o.spin
	}
	neighbours := []harness.Neighbour{{}}
	if o.Mode == output.Neighbour {
		neighbours = []harness.Neighbour{
			{In: harness.Client, Procs: 1}, {In: harness.Client, Procs: 2},
			{In: harness.Server, Procs: 1}, {In: harness.Server, Procs: 2},
		}
	}
	var cases []harness.Case
	for _, text := range o.Sizes {
		var err error
		if c.Size, err = harness.ParseSize(text); err != nil {
			return nil, err
		}
		for _, c.Neighbour = range neighbours {
			for _, name := range o.Transports {
				c.Transport = strings.TrimSpace(name)
				cases = append(cases, c)
			}
		}
	}
	return cases, nil
}

// distinct leaves out the cases that --transports or --sizes ask for again, and says so.
func distinct(cmd *cobra.Command, cases []harness.Case) (kept []harness.Case) {
	for _, c := range cases {
		if slices.Contains(kept, c) {
			cmd.PrintErrf("%s: warning: %v is asked for twice, and is measured once\n", cmd.Root().Name(), c)
		} else {
			kept = append(kept, c)
		}
	}
	return kept
}

// progress keeps one line up to date on a terminal, and elsewhere writes a line per round.
type progress struct {
	w             io.Writer
	terminal      bool
	round, rounds int
}

func newProgress(w io.Writer, rounds int) *progress {
	p := &progress{w: w, rounds: rounds}
	if f, ok := w.(*os.File); ok {
		_, err := unix.IoctlGetTermios(int(f.Fd()), unix.TCGETS)
		p.terminal = err == nil
	}
	return p
}

func (p *progress) show(round int, c harness.Case) {
	if p.terminal {
		p.clear()
		fmt.Fprintf(p.w, "round %d of %d: %v", round, p.rounds, c)
	} else if round != p.round {
		fmt.Fprintf(p.w, "round %d of %d\n", round, p.rounds)
	}
	p.round = round
}

func (p *progress) clear() {
	if p.terminal {
		fmt.Fprint(p.w, "\r\x1b[K")
	}
}
