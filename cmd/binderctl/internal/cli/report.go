package cli

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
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
	return &cobra.Command{
		Use:               "proc (NAME | PID)",
		Short:             "Show a process's nodes, handles, buffer use, lanes, workers and calls",
		Example:           "  binderctl proc books\n  binderctl proc \"$(pidof shop)\"",
		Args:              needs(1, 1),
		ValidArgsFunction: o.completeProcess,
		RunE: o.onReport(func(ctx context.Context, s *session, r *report.Snapshot, args []string) error {
			found, err := s.connections(ctx, r, args[0])
			if err != nil {
				return err
			}
			return s.print(found, func(w io.Writer) {
				for i, p := range found {
					if i > 0 {
						fmt.Fprintln(w)
					}
					view.Process(w, r, p)
				}
			})
		}),
	}
}

// connections returns all those of a PID, or else the one that serves a name. It starts no service.
func (s *session) connections(ctx context.Context, r *report.Snapshot, word string) ([]report.Process, error) {
	where := func(match func(report.Process) bool) []report.Process {
		return slices.DeleteFunc(slices.Clone(r.Processes), func(p report.Process) bool { return !match(p) })
	}
	pid, notNumber := strconv.Atoi(word)
	if found := where(func(p report.Process) bool { return notNumber == nil && p.PID == pid }); len(found) > 0 {
		return found, nil
	}
	if found := where(func(p report.Process) bool { return slices.Contains(p.Services, word) }); len(found) > 0 {
		return found, nil
	}
	if notNumber == nil {
		return nil, fmt.Errorf("no process with PID %d is connected", pid)
	}
	services, err := s.listBriefly(ctx)
	i := slices.IndexFunc(services, func(service servicemanager.Service) bool { return service.Name == word })
	switch {
	case err != nil:
		return nil, err
	case i < 0:
		return nil, fmt.Errorf("%w: %q", servicemanager.ErrNotFound, word)
	case !services[i].Running:
		return nil, fmt.Errorf("the service %q is declared but not running, and a report does not start it", word)
	}
	return s.connections(ctx, r, strconv.Itoa(services[i].PID)) // this broker's reports have no names
}

// managerPatience is how long a stuck service manager may hold up a report.
const managerPatience = 2 * time.Second

func (s *session) listBriefly(ctx context.Context) ([]servicemanager.Service, error) {
	ctx, cancel := context.WithTimeout(ctx, managerPatience)
	defer cancel()
	return s.services.List(ctx)
}

func (o *options) graph() *cobra.Command {
	return &cobra.Command{
		Use:     "graph",
		Short:   "Draw who holds whose objects, as Graphviz DOT",
		Example: "  binderctl graph | dot -Tsvg > binder.svg",
		Args:    needs(0, 0),
		RunE: o.onReport(func(ctx context.Context, s *session, r *report.Snapshot, _ []string) error {
			var services []servicemanager.Service
			if !slices.ContainsFunc(r.Processes, func(p report.Process) bool { return len(p.Services) > 0 }) {
				// The names only label the boxes, so a broker with no service manager still has a graph.
				services, _ = s.listBriefly(ctx)
			}
			g := view.NewGraph(r, services)
			return s.print(g, g.DOT)
		}),
	}
}
