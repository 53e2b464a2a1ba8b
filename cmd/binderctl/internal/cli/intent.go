package cli

import (
	"context"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/codec"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
	"github.com/gobinder/gobinder/intent"
)

func (o *options) broadcast() *cobra.Command {
	var (
		i           intent.Intent
		to, require string
	)
	cmd := &cobra.Command{
		Use:   "broadcast ACTION [EXTRAS]",
		Short: "Broadcast an intent to every receiver that fits",
		Long: `Broadcast an intent to every receiver that fits, and print how many that is.

The extras are a JSON object, or - to read one from standard input.`,
		Example: `  binderctl broadcast com.example.BATTERY_LOW '{"percent": 5}'
  binderctl broadcast com.example.VIEW --data file:///tmp/a.png --type image/png`,
		Args: needs(1, 2),
		RunE: o.run(func(ctx context.Context, s *session, args []string) error {
			i.Action = args[0]
			if len(args) > 1 {
				text, err := s.input(ctx, args[1])
				if err != nil {
					return err
				}
				if i.Extras, err = codec.Bundle(text); err != nil {
					return fmt.Errorf("the extras: %w", err)
				}
			}
			var opts []intent.Option
			if to != "" {
				opts = append(opts, intent.To(to))
			}
			if require != "" {
				opts = append(opts, intent.Require(require))
			}
			n, err := intent.New(s.proc).Broadcast(ctx, i, opts...)
			if err != nil {
				return err
			}
			return s.print(map[string]int{"receivers": n}, func(w io.Writer) { view.Queued(w, n) })
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&i.Data, "data", "", "the intent's `URI`")
	flags.StringVar(&i.Type, "type", "", "the media `TYPE` of the data")
	flags.StringArrayVar(&i.Categories, "category", nil, "a `CATEGORY` of the intent (repeatable)")
	flags.StringVar(&to, "to", "", "reach only the receiver that has this `NAME`")
	flags.StringVar(&require, "require", "", "reach only receivers that hold this `PERMISSION`")
	cmd.PreRunE = notEmpty("to", "require")
	return cmd
}

// notEmpty is a PreRunE for flags that narrow an audience, which an unset shell variable must not widen.
func notEmpty(flags ...string) runner {
	return func(cmd *cobra.Command, _ []string) error {
		for _, name := range flags {
			if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
				return fmt.Errorf("--%s is empty", name)
			}
		}
		return nil
	}
}

func (o *options) listen() *cobra.Command {
	var (
		// The lowest priority leaves an intent for one receiver to any other that wants it.
		reg    = intent.Registration{Priority: math.MinInt32}
		filter intent.Filter
		count  uint
	)
	cmd := &cobra.Command{
		Use:   "listen [ACTION]...",
		Short: "Print the intents that match, as they come",
		Long: `Print the intents that match, one to a line. With no action and no filter, all match. In each
pattern a star stands for any run of characters.

Once it can hear intents, it prints "listening" on standard error.`,
		Example: `  binderctl listen 'com.example.*'
  binderctl listen com.example.READY --count 1 --timeout 1m --json`,
		PreRunE: func(cmd *cobra.Command, args []string) error {
			o.patient(cmd, args)
			return notEmpty("require")(cmd, args)
		},
		RunE: o.run(func(ctx context.Context, s *session, args []string) error {
			filter.Actions = args
			reg.Filters = []intent.Filter{filter}
			return s.listen(ctx, reg, count)
		}),
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&filter.Data, "data", nil, "a `PATTERN` for the URI (repeatable)")
	flags.StringArrayVar(&filter.Types, "type", nil, "a `PATTERN` for the media type (repeatable)")
	flags.StringArrayVar(&filter.Categories, "category", nil, "a `PATTERN` for the categories (repeatable)")
	flags.StringVar(&reg.Name, "name", "", "also hear the intents addressed to this `NAME`")
	flags.StringVar(&reg.Permission, "require", "", "hear only senders that hold this `PERMISSION`")
	flags.UintVarP(&count, "count", "n", 0, "stop after `N` intents, and fail if they do not come")
	return cmd
}

// askLimit is how long the objects in an intent have to give their descriptors. Any process may
// send one that never answers.
const askLimit = time.Second

func (s *session) listen(ctx context.Context, reg intent.Registration, count uint) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	heard := make(chan view.Heard)
	_, err := intent.New(s.proc).Register(ctx, reg, func(_ context.Context, d intent.Delivery) (intent.Result, error) {
		h := view.Heard{
			Time: time.Now(), PID: d.Sender.PID, UID: d.Sender.UID, Broadcast: d.Broadcast, Missed: d.Missed,
			Action: d.Action, Data: d.Data, Type: d.Type, Categories: d.Categories,
		}
		if len(d.Extras) > 0 {
			asking, cancel := context.WithTimeout(ctx, askLimit)
			defer cancel()
			h.Extras = codec.Show(asking, d.Extras)
		}
		select {
		case heard <- h:
		case <-ctx.Done():
		}
		return intent.Result{}, nil
	})
	if err != nil {
		return err
	}
	s.cmd.PrintErrln("listening")
	for done := uint(0); count == 0 || done < count; done++ {
		select {
		case h := <-heard:
			if err := s.printEvent(h, h.Line); err != nil {
				return err
			}
		case <-ctx.Done():
			if count == 0 {
				return nil
			}
			return fmt.Errorf("heard %d of %d intents: %w", done, count, ctx.Err())
		}
	}
	return nil
}
