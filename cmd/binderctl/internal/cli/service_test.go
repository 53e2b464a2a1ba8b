package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/version"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestListAndPing(t *testing.T) {
	sh, _, server := newSystem(t, bindertest.WithConfig(host.Config{
		Services: []host.Service{bindertest.OnDemand("lazy", "sample", "lazy")},
	}))
	list := sh.ok("list")
	wantMatch(t, list, `^sample %d %d running gobinder.sample.ISample$`, server.PID(), os.Geteuid())
	wantMatch(t, list, `^lazy - - on demand -$`)

	wantMatch(t, sh.ok("ping", "lazy"), `^lazy answered in [0-9.]+.?s$`)
	if !slices.ContainsFunc(decode[[]servicemanager.Service](sh, "list"), func(s servicemanager.Service) bool {
		return s.Name == "lazy" && s.Running && s.Declared
	}) {
		t.Error("ping did not start the declared service")
	}
	wantMatch(t, sh.ok("ping", "sample", "--json"), `"round_trip_ns": [1-9]`)
	sh.fails(1, "service not found", "ping", "absent")

	server.Stop()
	defer server.Continue()
	sh.fails(1, "timed out after 200ms", "ping", "sample", "--timeout", "200ms")
}

func TestWaitOutlastsAMissingBroker(t *testing.T) {
	sh := shell{t: t, socket: filepath.Join(t.TempDir(), "s")}
	sh.fails(1, "no broker", "list")
	waiting := sh.start("wait", "late")
	sh.fails(1, "no broker", "wait", "late", "--timeout", "300ms")

	sys := bindertest.New(t, bindertest.WithConfig(host.Config{Socket: sh.socket}))
	sh.fails(1, "timed out after 100ms", "wait", "late", "--timeout", "100ms")
	sys.Start("sample", bindertest.Args("late"))
	waiting.expect("^late is running$")
	waiting.ends(0)
	wantJSON(t, sh.ok("wait", "late", "--json"), `{"name": "late", "running": true}`)

	waiting = sh.start("wait", "never")
	waiting.interrupt()
	waiting.expect("interrupted")
	waiting.ends(1)
}

func TestDump(t *testing.T) {
	sh, _, _ := newSystem(t)
	if got, want := sh.ok("dump", "sample", "--", "-v", "\x1b[2J\r\u202e"), "arguments:\n\t-v \\x1b[2J\\r\\u202e\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	want := "arguments:\n\t" + nasty + "\n"
	if got := decode[map[string]string](sh, "dump", "sample", nasty)["dump"]; got != want {
		t.Errorf("--json: got %q, want %q", got, want)
	}
	if _, got, _ := sh.run("dump", "sample", "--raw", nasty); got != want {
		t.Errorf("--raw: got %q, want %q", got, want)
	}
}

func TestDescribe(t *testing.T) {
	sh, _, _ := newSystem(t)
	out := sh.ok("describe", "sample")
	for _, want := range []string{
		"interface gobinder.sample.ISample {\n    const long BIG = 9007199254740993;\n",
		"    long add(in long a, in int b); // code 3\n",
		"    @EnforcePermission(\"sample.admin\")\n    void guarded(); // code 12\n",
		"parcelable gobinder.sample.ISample.Point {\n    int x;\n    int y = 7;\n}\n",
		"@Backing(type=\"byte\")\nenum gobinder.sample.ISample.Suit {\n    // The lowest.\n    CLUBS = 1,\n    SPADES = -2,\n}\n",
	} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
	if in, err := schema.Parse(sh.ok("describe", "sample", "--json")); err != nil || len(in.Methods) != 15 {
		t.Errorf("--json gave %+v, %v", in, err)
	}
}

func TestCompletion(t *testing.T) {
	sh, sys, server := newSystem(t)
	sys.Start("mirror", bindertest.Args("IM", `{"descriptor": "IM", "methods": [{"name": "$(x)"}, {"name": "safe"}]}`))
	complete := func(args ...string) string {
		var out strings.Builder
		Run(t.Context(), append([]string{"__complete", "--socket", sh.socket}, args...), nil, &out, new(strings.Builder))
		return out.String()
	}
	wantMatch(t, complete("ping", ""), `^sample$`)
	wantMatch(t, complete("call", "sample", ""), `^echoChain$`)
	wantMatch(t, complete("call", "sample", "1", ""), `^s16$`)
	wantMatch(t, complete("call", "mirror", ""), `\Asafe\n:`)
	wantMatch(t, complete("proc", ""), `^%d$`, server.PID())
	wantMatch(t, sh.ok("completion", "bash"), `__start_binderctl`)
}

func TestCommandLine(t *testing.T) {
	sh := shell{t: t, socket: filepath.Join(t.TempDir(), "s")}
	if got := sh.ok("--version"); !strings.Contains(got, version.String()) {
		t.Errorf("--version printed %q", got)
	}
	for _, cmd := range newRoot().Commands() {
		wantMatch(t, sh.ok(cmd.Name(), "--help"), `^Examples:\n binderctl %s`, cmd.Name())
	}
	sh.fails(2, "Did you mean this?\n\tlist", "lst")
	sh.fails(2, `the form is "ping NAME"`, "ping")
	sh.fails(2, `unexpected argument "b"`, "ping", "a", "b")
	sh.fails(2, "unknown flag", "list", "--all")
	sh.fails(2, "want 0 or more", "call", "a", "b", "--timeout", "-1s")
	sh.fails(2, "too few arguments", "proc")
	sh.fails(2, "want at least 10ms", "top", "--interval", "0")
	sh.fails(2, "cannot be used together", "stats", "--json", "--prometheus")
	sh.fails(2, "--require is empty", "broadcast", "a", "--require", "")
}
