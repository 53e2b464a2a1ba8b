package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
	"github.com/gobinder/gobinder/report"
)

const (
	minInterval = 10 * time.Millisecond
	clearScreen = "\x1b[H\x1b[2J"
)

func (o *options) top() *cobra.Command {
	var (
		interval time.Duration
		count    uint
	)
	cmd := &cobra.Command{
		Use:     "top",
		Short:   "Watch each process's calls per second and buffer use",
		Example: "  binderctl top\n  binderctl top --interval 10s --count 1 --json",
		Args:    needs(0, 0),
		PreRunE: func(*cobra.Command, []string) error {
			if interval < minInterval {
				return fmt.Errorf("--interval is %v, want at least %v", interval, minInterval)
			}
			return nil
		},
		RunE: o.onReport(func(_ context.Context, s *session, first *report.Snapshot, _ []string) error {
			ctx := s.cmd.Context() // the timeout is for each snapshot, not for them all
			if err := s.watch(ctx, first, interval, count); ctx.Err() == nil {
				return err
			}
			return nil
		}),
	}
	cmd.Flags().DurationVarP(&interval, "interval", "d", time.Second, "time between updates")
	cmd.Flags().UintVarP(&count, "count", "n", 0, "stop after `N` updates (default: when interrupted)")
	return cmd
}

func (s *session) watch(ctx context.Context, before *report.Snapshot, interval time.Duration, count uint) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for done := uint(0); count == 0 || done < count; done++ {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		limited, cancel := s.limit(ctx)
		now, err := s.proc.Report(limited)
		cancel()
		if err != nil {
			return err
		}
		activity := view.NewActivity(before, now)
		err = s.printEvent(activity, func(w io.Writer) {
			height := terminalHeight(s.cmd.OutOrStdout())
			if height > 0 {
				fmt.Fprint(w, clearScreen)
			} else if done > 0 {
				fmt.Fprintln(w)
			}
			activity.Table(w, height-1) // the cursor takes the last line
		})
		if err != nil {
			return err
		}
		before = now
	}
	return nil
}

// terminalHeight returns 0 unless w is a terminal.
func terminalHeight(w io.Writer) int {
	if f, ok := w.(*os.File); ok {
		if size, err := unix.IoctlGetWinsize(int(f.Fd()), unix.TIOCGWINSZ); err == nil {
			return int(size.Row)
		}
	}
	return 0
}
