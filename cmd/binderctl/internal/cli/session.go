package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/plain"
	"github.com/gobinder/gobinder/servicemanager"
)

// A session is one command's connection to the broker.
type session struct {
	*options
	cmd      *cobra.Command
	proc     *binder.Process
	services *servicemanager.Client
}

type (
	action = func(ctx context.Context, s *session, args []string) error
	runner = func(cmd *cobra.Command, args []string) error
)

// run returns a command's body: it connects and acts, all within the timeout.
func (o *options) run(act action) runner {
	return o.bounded(func(ctx context.Context, cmd *cobra.Command, args []string) error {
		return o.connected(ctx, cmd, args, act)
	})
}

// bounded applies the timeout to body, and words its errors.
func (o *options) bounded(body func(context.Context, *cobra.Command, []string) error) runner {
	return func(cmd *cobra.Command, args []string) error {
		ctx, cancel := o.limit(cmd.Context())
		defer cancel()
		start := time.Now()
		switch err := body(ctx, cmd, args); {
		case err == nil:
			return nil
		case errors.Is(err, context.Canceled) && cmd.Context().Err() != nil:
			return runError{errors.New("interrupted")}
		case errors.Is(err, context.DeadlineExceeded) && o.timeout > 0 && time.Since(start) > o.timeout*9/10:
			// The deadline travels with a call, so the service may notice it just before ctx does.
			return runError{fmt.Errorf("timed out after %v (see --timeout): %w", o.timeout, err)}
		default:
			return runError{err}
		}
	}
}

func (o *options) limit(ctx context.Context) (context.Context, context.CancelFunc) {
	if o.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, o.timeout)
}

// patient is the PreRun of a command that has no timeout unless it is given one.
func (o *options) patient(cmd *cobra.Command, _ []string) {
	if !cmd.Flags().Changed("timeout") {
		o.timeout = 0
	}
}

func (o *options) connected(ctx context.Context, cmd *cobra.Command, args []string, act action) error {
	// A lane would not repay its cost in a few calls, and would show up in the reports.
	proc, err := binder.Connect(ctx, binder.WithSocket(cmp.Or(o.socket, binder.DefaultSocket())), binder.WithoutLanes())
	if err != nil {
		return err
	}
	defer proc.Close()
	return act(ctx, &session{options: o, cmd: cmd, proc: proc, services: servicemanager.New(proc)}, args)
}

// print writes v with --json, and otherwise what text writes.
func (s *session) print(v any, text func(w io.Writer)) error { return s.write(v, "  ", text) }

// printEvent is print for one of a series, which takes one line as JSON.
func (s *session) printEvent(v any, text func(w io.Writer)) error { return s.write(v, "", text) }

func (s *session) write(v any, indent string, text func(w io.Writer)) error {
	if s.json {
		return plain.JSON(s.cmd.OutOrStdout(), v, indent)
	}
	w := bufio.NewWriterSize(s.cmd.OutOrStdout(), 64<<10)
	text(w)
	return w.Flush() // reports any earlier write's error too
}
