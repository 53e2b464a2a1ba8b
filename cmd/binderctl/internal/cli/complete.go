package cli

import (
	"context"
	"fmt"
	"regexp"
	"time"

	"github.com/spf13/cobra"

	"github.com/gobinder/gobinder/cmd/binderctl/internal/codec"
)

// completionTimeout is how long a stuck broker or service may hold up the user's shell.
const completionTimeout = time.Second

// shellWord matches what is safe to hand to a shell's completion, which may expand it.
var shellWord = regexp.MustCompile(`^[A-Za-z0-9_./:@-]+$`)

// complete offers the words that find gives to offer, and none if it fails.
func (o *options) complete(cmd *cobra.Command, find func(ctx context.Context, s *session, offer func(string)) error) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	var words []string
	_ = o.connected(ctx, cmd, nil, func(ctx context.Context, s *session, _ []string) error {
		return find(ctx, s, func(word string) {
			if shellWord.MatchString(word) {
				words = append(words, word)
			}
		})
	})
	return words, cobra.ShellCompDirectiveNoFileComp
}

func (o *options) completeService(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return o.complete(cmd, func(ctx context.Context, s *session, offer func(string)) error {
		services, err := s.services.List(ctx)
		for _, service := range services {
			offer(service.Name)
		}
		return err
	})
}

func (o *options) completeCall(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	switch {
	case len(args) == 1:
		return o.complete(cmd, func(ctx context.Context, s *session, offer func(string)) error {
			obj, err := s.services.Check(ctx, args[0]) // a key press starts no service
			if err != nil {
				return err
			}
			in, err := interfaceOf(ctx, obj)
			if err != nil {
				return err
			}
			for _, m := range in.Methods {
				offer(m.Name)
			}
			return nil
		})
	case len(args) > 1 && isCode(args[1]):
		return codec.RawTypes, cobra.ShellCompDirectiveNoFileComp
	}
	return o.completeService(cmd, args, prefix)
}

func (o *options) completeProcess(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return o.complete(cmd, func(ctx context.Context, s *session, offer func(string)) error {
		snapshot, err := s.proc.Report(ctx)
		if err != nil {
			return err
		}
		for _, p := range snapshot.Processes {
			offer(fmt.Sprint(p.PID))
			for _, service := range p.Services {
				offer(service)
			}
		}
		return nil
	})
}
