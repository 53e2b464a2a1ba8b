package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
	"github.com/gobinder/gobinder/servicemanager"
)

type serviceAction = func(ctx context.Context, s *session, obj *binder.Object, args []string) error

// onService is run for a command whose first argument names a service. The action gets them all.
func (o *options) onService(act serviceAction) runner {
	byName := o.run(func(ctx context.Context, s *session, args []string) error {
		obj, err := s.services.Get(ctx, args[0])
		if err != nil {
			return err
		}
		if err := act(ctx, s, obj, args); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	})
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case o.rpc.enabled:
			return o.onRoot(cmd, args, act)
		case o.rpc != rpcFlags{}:
			return errors.New("--rpc-files and the --tls flags need --rpc")
		}
		return byName(cmd, args)
	}
}

func (o *options) list() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the services that you may find",
		Example: "  binderctl list\n  binderctl list --json | jq -r '.[].name'",
		Args:    needs(0, 0),
		RunE: o.run(func(ctx context.Context, s *session, _ []string) error {
			services, err := s.services.List(ctx)
			if err != nil {
				return err
			}
			return s.print(append([]servicemanager.Service{}, services...), func(w io.Writer) { view.Services(w, services) })
		}),
	}
}

func (o *options) ping() *cobra.Command {
	return &cobra.Command{
		Use:               "ping NAME",
		Short:             "Check that a service answers",
		Example:           "  binderctl ping books --timeout 2s",
		Args:              needs(1, 1),
		ValidArgsFunction: o.completeService,
		RunE: o.onService(func(ctx context.Context, s *session, obj *binder.Object, args []string) error {
			start := time.Now()
			if err := obj.Ping(ctx); err != nil {
				return err
			}
			took := time.Since(start)
			return s.print(map[string]any{"name": args[0], "round_trip_ns": took}, func(w io.Writer) {
				view.Linef(w, "%s answered in %s", args[0], view.Duration(took))
			})
		}),
	}
}

// brokerPoll is how often wait looks for a broker, since nothing announces one.
const brokerPoll = 50 * time.Millisecond

func (o *options) wait() *cobra.Command {
	waitOnce := func(ctx context.Context, s *session, args []string) error {
		if _, err := s.services.Wait(ctx, args[0]); err != nil {
			return fmt.Errorf("waiting for %s: %w", args[0], err)
		}
		return s.print(map[string]any{"name": args[0], "running": true}, func(w io.Writer) {
			view.Linef(w, "%s is running", args[0])
		})
	}
	return &cobra.Command{
		Use:               "wait NAME",
		Short:             "Wait until a service is running, and for the broker if need be",
		Example:           "  binderctl wait books --timeout 1m && ./client",
		Args:              needs(1, 1),
		ValidArgsFunction: o.completeService,
		PreRun:            o.patient,
		RunE: o.bounded(func(ctx context.Context, cmd *cobra.Command, args []string) error {
			for {
				err := o.connected(ctx, cmd, args, waitOnce)
				if !errors.Is(err, binder.ErrNoBroker) && !errors.Is(err, binder.ErrBrokerGone) {
					return err
				}
				// An attempt that the deadline cut short would hide the cause, so none starts near it.
				pause := time.After(brokerPoll)
				if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < 2*brokerPoll {
					pause = nil
				}
				select {
				case <-pause:
				case <-ctx.Done():
					return fmt.Errorf("%w: %w", err, ctx.Err())
				}
			}
		}),
	}
}

func (o *options) dump() *cobra.Command {
	var raw bool
	cmd := &cobra.Command{
		Use:               "dump NAME [ARG]...",
		Short:             "Print what a service says of its own state",
		Example:           "  binderctl dump books\n  binderctl dump books -- --verbose",
		Args:              needs(1, -1),
		ValidArgsFunction: o.completeService,
		RunE: o.onService(func(ctx context.Context, s *session, obj *binder.Object, args []string) error {
			var dump strings.Builder
			if err := obj.Dump(ctx, &dump, args[1:]...); err != nil {
				return err
			}
			text := dump.String()
			return s.print(map[string]any{"name": args[0], "dump": text}, func(w io.Writer) {
				if raw {
					fmt.Fprint(w, text)
				} else if text != "" {
					fmt.Fprintln(w, plain.Text(strings.TrimSuffix(text, "\n")))
				}
			})
		}),
	}
	cmd.Flags().BoolVar(&raw, "raw", false, "write the bytes as they came, control characters included")
	cmd.PreRunE = o.notWithJSON("raw")
	return cmd
}

// notWithJSON is the PreRunE of a command that has a flag for another format.
func (o *options) notWithJSON(flag string) runner {
	return func(cmd *cobra.Command, _ []string) error {
		if set, _ := cmd.Flags().GetBool(flag); set && o.json {
			return fmt.Errorf("--%s and --json cannot be used together", flag)
		}
		return nil
	}
}

func (o *options) describe() *cobra.Command {
	return &cobra.Command{
		Use:               "describe NAME",
		Short:             "Print a service's methods and their types",
		Example:           "  binderctl describe books",
		Args:              needs(1, 1),
		ValidArgsFunction: o.completeService,
		RunE: o.onService(func(ctx context.Context, s *session, obj *binder.Object, _ []string) error {
			in, err := interfaceOf(ctx, obj)
			if err != nil {
				return err
			}
			return s.print(in, func(w io.Writer) { view.Interface(w, in) })
		}),
	}
}

func interfaceOf(ctx context.Context, obj *binder.Object) (*schema.Interface, error) {
	description, err := obj.Description(ctx)
	if err != nil {
		return nil, err
	}
	if description == "" {
		return nil, errors.New("the service has no description, as only stubs from aidlgo do; call it by transaction code")
	}
	return schema.Parse(description)
}
