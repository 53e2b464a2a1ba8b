package cli

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
	"github.com/gobinder/gobinder/report"
)

// onReport is run for a command that shows one snapshot.
func (o *options) onReport(show func(ctx context.Context, s *session, r *report.Snapshot, args []string) error) runner {
	return o.run(func(ctx context.Context, s *session, args []string) error {
		r, err := s.proc.Report(ctx)
		if err != nil {
			return err
		}
		return show(ctx, s, r, args)
	})
}

// simpleReport returns a command with no arguments, whose JSON is part of the snapshot.
func (o *options) simpleReport(name, short, example string, part func(*report.Snapshot) any, text func(io.Writer, *report.Snapshot)) *cobra.Command {
	return &cobra.Command{
		Use: name, Short: short, Example: example, Args: needs(0, 0),
		RunE: o.onReport(func(_ context.Context, s *session, r *report.Snapshot, _ []string) error {
			return s.print(part(r), func(w io.Writer) { text(w, r) })
		}),
	}
}

func (o *options) state() *cobra.Command {
	return o.simpleReport("state", "Show every process, and the calls in flight",
		"  binderctl state\n  binderctl state --json > snapshot.json",
		func(r *report.Snapshot) any { return r }, view.State)
}

func (o *options) stats() *cobra.Command {
	var prometheus bool
	cmd := o.simpleReport("stats", "Show the broker's totals",
		"  binderctl stats\n  binderctl stats --prometheus > binder.prom",
		func(r *report.Snapshot) any { return r.Stats },
		func(w io.Writer, r *report.Snapshot) {
			if prometheus {
				view.Prometheus(w, r)
			} else {
				view.Stats(w, r)
			}
		})
	cmd.Flags().BoolVar(&prometheus, "prometheus", false, "print Prometheus's text format, with figures for each process")
	cmd.PreRunE = o.notWithJSON("prometheus")
	return cmd
}

func (o *options) transactions() *cobra.Command {
	return o.simpleReport("transactions", "Show the calls in flight: their age, and who waits on whom",
		"  binderctl transactions",
		func(r *report.Snapshot) any { return r.Transactions }, view.InFlight)
}

func (o *options) log() *cobra.Command {
	return o.simpleReport("log", "Show the latest calls through the broker",
		"  binderctl log | tail",
		func(r *report.Snapshot) any { return r.Log },
		func(w io.Writer, r *report.Snapshot) { view.History(w, r.Log) })
}

func (o *options) failed() *cobra.Command {
	return o.simpleReport("failed", "Show the latest calls that the broker failed, and why",
		"  binderctl failed",
		func(r *report.Snapshot) any { return r.Failed },
		func(w io.Writer, r *report.Snapshot) { view.History(w, r.Failed) })
}

func (o *options) proc() *cobra.Command {
	var pid int
	return &cobra.Command{
		Use:     "proc PID",
		Short:   "Show a process's nodes, handles, buffer use, lanes and workers",
		Example: `  binderctl proc "$(pidof books)"`,
		Args: cobra.MatchAll(needs(1, 1), func(_ *cobra.Command, args []string) (err error) {
			if pid, err = strconv.Atoi(args[0]); err != nil {
				return fmt.Errorf("the PID is %q, want a number", args[0])
			}
			return nil
		}),
		ValidArgsFunction: o.completePID,
		RunE: o.onReport(func(_ context.Context, s *session, r *report.Snapshot, _ []string) error {
			// A program may have connected more than once.
			found := slices.DeleteFunc(slices.Clone(r.Processes), func(p report.Process) bool { return p.PID != pid })
			if len(found) == 0 {
				return fmt.Errorf("no process with PID %d is connected", pid)
			}
			return s.print(found, func(w io.Writer) {
				for i, p := range found {
					if i > 0 {
						fmt.Fprintln(w)
					}
					view.Process(w, p)
				}
			})
		}),
	}
}

func (o *options) graph() *cobra.Command {
	return &cobra.Command{
		Use:     "graph",
		Short:   "Draw who holds whose objects, as Graphviz DOT",
		Example: "  binderctl graph | dot -Tsvg > binder.svg",
		Args:    needs(0, 0),
		RunE: o.onReport(func(ctx context.Context, s *session, r *report.Snapshot, _ []string) error {
			// The names only label the boxes, so a broker with no service manager still has a graph.
			services, _ := s.services.List(ctx)
			g := view.NewGraph(r, services)
			return s.print(g, g.DOT)
		}),
	}
}
