package cli

import (
	"strings"
	"testing"
)

func TestCallWithWords(t *testing.T) {
	sh, _, server := newSystem(t)
	for _, words := range [][]string{{"hello"}, {"-5"}, {"-x"}, {"-hello"}, {"--- a ---"}, {"--", "--json"}, {"--timeout", "1m", "-rf"}} {
		sh.ok(append([]string{"call", "sample", "note"}, words...)...)
		if got, want := server.Next(), words[len(words)-1]; got != want {
			t.Errorf("%q sent %q, want %q", words, got, want)
		}
	}
	wantJSON(t, sh.ok("call", "sample", "add", "1e3", "-0x10", "--json"), `{"result": 984}`)
	wantJSON(t, sh.ok("call", "sample", "same", "sample"), `{"@object": "gobinder.sample.ISample"}`)
	wantMatch(t, sh.ok("call", "sample", "fill", "2", `["a"]`), `"result": 2`)
	wantMatch(t, sh.ok("call", "sample", "note", "-h"), `^Usage:`)
	sh.fails(2, "put -- before it", "call", "sample", "note", "--jsno")
	sh.fails(2, "put -- before it", "call", "sample", "note", "-json")
	sh.fails(1, "not UTF-8", "call", "sample", "13", "s16", "\xff")
}

func TestGivenTwice(t *testing.T) {
	sh, _, _ := newSystem(t)
	sh.fails(1, `"n" is given twice`, "broadcast", "a", `{"n": 1, "n": 2}`)
	sh.fails(2, "--require is given twice", "broadcast", "a", "--require", "x", "--require", "y")
	sh.fails(2, "--name is given twice", "listen", "--name", "x", "--name", "y", "--timeout", "10ms")
	sh.ok("broadcast", "a", "--category", "x", "--category", "y", "--json", "--json")
	if status, _, stderr := sh.run("--timeout", "1ns", "list", "--timeout", "1m"); status != 0 || !strings.Contains(stderr, "--timeout is given twice") {
		t.Errorf("got status %d and %q, want 0 and a warning", status, stderr)
	}
}
