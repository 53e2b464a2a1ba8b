//go:build linux

package cli

import (
	"strings"
	"testing"
)

func TestWhatIsGivenTwiceGetsAWarning(t *testing.T) {
	for args, want := range map[string]string{
		"loads --list --rounds 1 --rounds 2":          `--rounds is given twice, as "1" and as "2"`,
		"latency --transports none --sizes 1024,1KiB": "is asked for twice",
	} {
		var stdout, stderr strings.Builder
		cmd := Binderbench(nil)
		cmd.SetOut(&stdout)
		cmd.SetErr(&stderr)
		Execute(cmd, strings.Fields(args))
		if !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: got %q, want %q", args, &stderr, want)
		}
	}
}
