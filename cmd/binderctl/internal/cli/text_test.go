package cli

import (
	"encoding/json"
	"fmt"
	"html"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/report"
)

// shown is how nasty reads once it is text.
const shown = `\x1b[2J"\N\n&lt;\u009b\t`

// Besides what is checked here, shell fails a test on any output that is not plain text.
func TestTextFromPeersStaysText(t *testing.T) {
	sys := bindertest.New(t, bindertest.Brokered)
	sh := shell{t: t, socket: sys.Socket()}
	server := sys.Start("sample", bindertest.Args("sample", nasty))
	quoted, _ := json.Marshal(nasty)
	sys.Start("mirror", bindertest.Args("IM", strings.ReplaceAll(`{"name": @, "descriptor": "d", "hash": @,
		"methods": [{"name": @, "permissions": [[@]]}], "constants": [{"name": @, "type": {"kind": "String"}, "value": @}],
		"types": {@: {"kind": "enum", "backing": "int", "enumerators": [{"name": @}]}}}`, "@", string(quoted))))
	sh.ok("ping", "sample")

	t.Run("terminal", func(t *testing.T) {
		sh := sh.in(t)
		for _, args := range reports(server.PID()) {
			sh.ok(args...)
		}
		for _, args := range [][]string{{"describe", "mirror"}, {"state"}, {"log"}, {"proc", fmt.Sprint(server.PID())}, {"top", "-n1", "-d10ms"}} {
			if out := sh.ok(args...); !strings.Contains(out, shown) {
				t.Errorf("%q does not show the text:\n%s", args, out)
			}
			sh.ok(append(args, "--json")...)
		}
		sh.fails(1, shown, "call", "mirror", "absent")
		if got := decode[[]report.Process](sh, "proc", fmt.Sprint(server.PID()))[0].Name; got != nasty {
			t.Errorf("JSON changed the name to %q", got)
		}
	})

	t.Run("prometheus", func(t *testing.T) {
		grammar := regexp.MustCompile(`^(?:# HELP \w+ .+|# TYPE \w+ (?:counter|gauge)|(\w+(?:\{(?:\w+="(?:[^"\\]|\\[\\"n])*",?)+\})?) [-0-9.e+]+)$`)
		out, seen := sh.in(t).ok("stats", "--prometheus"), map[string]bool{}
		for line := range strings.Lines(out) {
			match := grammar.FindStringSubmatch(strings.TrimSuffix(line, "\n"))
			if match == nil || match[1] != "" && seen[match[1]] {
				t.Fatalf("a bad or repeated line: %q", line)
			}
			seen[match[1]] = true
		}
		if want := `name="\\x1b[2J\"\\N\\n&lt;\\u009b\\t"}`; !strings.Contains(out, want) {
			t.Errorf("no %s in:\n%s", want, out)
		}
	})

	t.Run("graphviz", func(t *testing.T) {
		dot := sh.in(t).ok("graph")
		if want := `label="\\x1b[2J\"\\N\\n&amp;lt;\\u009b\\t[`; !strings.Contains(dot, want) {
			t.Errorf("no %s in:\n%s", want, dot)
		}
		render := exec.CommandContext(t.Context(), "dot", "-Tsvg")
		if render.Err != nil {
			t.Skip("Graphviz is not installed, so the graph was not rendered")
		}
		render.Stdin = strings.NewReader(dot)
		svg, err := render.CombinedOutput()
		if want := fmt.Sprintf(">%s[%d]<", shown, server.PID()); err != nil || !strings.Contains(html.UnescapeString(string(svg)), want) {
			t.Errorf("%v: no %s in:\n%s", err, want, svg)
		}
	})
}
