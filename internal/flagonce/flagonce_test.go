package flagonce

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func command() (*cobra.Command, *strings.Builder) {
	root := &cobra.Command{Use: "tool", SilenceErrors: true, SilenceUsage: true}
	root.PersistentFlags().StringP("socket", "s", "default", "")
	sub := &cobra.Command{Use: "sub", Run: func(*cobra.Command, []string) {}}
	sub.Flags().Duration("wait", 0, "")
	sub.Flags().Bool("json", false, "")
	sub.Flags().Int("rounds", 0, "")
	sub.Flags().StringSlice("only", nil, "")
	root.AddCommand(sub)
	out := new(strings.Builder)
	root.SetOut(out)
	root.SetErr(out)
	return root, out
}

func TestRefuse(t *testing.T) {
	for args, want := range map[string]string{
		"sub --socket a --wait 1s --json":   "",
		"sub --wait 1s --wait 1000ms":       "",
		"sub --json --json":                 "",
		"sub --only a --only b":             "",
		"-s a sub --socket=b":               `--socket is given twice, as "a" and as "b"`,
		"sub --socket default --socket b":   `as "default" and as "b"`,
		"sub --json --json=false":           `--json is given twice`,
		"sub --rounds 1 --rounds something": "invalid syntax",
	} {
		root, _ := command()
		Watch(root, Refuse)
		root.SetArgs(strings.Fields(args))
		if err := root.Execute(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestWarn(t *testing.T) {
	root, out := command()
	Watch(root, Warn(root))
	root.SetArgs(strings.Fields("sub -s a -s b"))
	if err := root.Execute(); err != nil {
		t.Fatal(err)
	}
	socket, _ := root.PersistentFlags().GetString("socket")
	if want := "tool: warning: --socket is given twice, as \"a\" and as \"b\"; the last is used\n"; out.String() != want || socket != "b" {
		t.Errorf("the socket is %q, and the output %q", socket, out)
	}
}

func TestHelpIsUnchanged(t *testing.T) {
	root, _ := command()
	want := root.Commands()[0].UsageString()
	Watch(root, Refuse)
	if got := root.Commands()[0].UsageString(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
