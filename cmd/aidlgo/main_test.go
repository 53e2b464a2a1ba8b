package main

import (
	"os"
	"strings"
	"testing"
)

func TestCommand(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"IGood.aidl": "package a.b; interface IGood { Intent f(in Book book); }",
		"IBad.aidl":  "package a.b; interface IBad { oneway int f(); }",
	} {
		if err := os.WriteFile(name, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		args           string
		status         int
		stdout, stderr string
	}{
		{"--version", 0, "aidlgo version ", ""},
		{"--help", 0, "Aidlgo compiles", ""},
		{"", 1, "", "no input"},
		{"IGood.aidl", 1, "", "no output directory"},
		{"-o out IBad.aidl", 1, "", "IBad.aidl:1:38: oneway method f"},
		{"-o out --type a.b.Book IGood.aidl", 1, "", `--type "a.b.Book=" is not of the form`},
		{"-o out --type Book=A --type Book=B IGood.aidl", 1, "", `--type binds "Book" to both`},
		{"-I. -o out --trim-prefix a.b --package good --interface-version 3 --type a.b.Book=x/y.Book --type Intent=Note --allow-missing --type c.D=E IGood.aidl",
			0, "", "aidlgo: warning: --type c.D is not used"},
	} {
		var stdout, stderr strings.Builder
		status := run(append([]string{}, strings.Fields(c.args)...), &stdout, &stderr)
		if status != c.status || !strings.HasPrefix(stdout.String(), c.stdout) || !strings.HasPrefix(stderr.String(), c.stderr) {
			t.Errorf("aidlgo %s: status %d, stdout %q, stderr %q", c.args, status, &stdout, &stderr)
		}
	}
	code, err := os.ReadFile("out/igood_aidl.go")
	for _, want := range []string{"package good", "GoodInterfaceVersion int32 = 3", "book y.Book) (Note, error)"} {
		if !strings.Contains(string(code), want) {
			t.Errorf("no %q in the code (%v):\n%s", want, err, code)
		}
	}
}
