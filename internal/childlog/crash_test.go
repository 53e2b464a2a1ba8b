package childlog

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const stack = "\ngoroutine 1 [running]:\nmain.main()\n\t/main.go:3 +0x1\n"

func TestWhatIsACrash(t *testing.T) {
	const crashed, line = "ERROR crashed origin=crash error=", "INFO output origin=output line="
	logged := frames(func(l *slog.Logger) { l.Info("late") })
	for name, c := range map[string]struct {
		input string
		want  []string
	}{
		"a wrapper goes on":     {"panic: a\n" + stack + "exit status 2\n", []string{crashed + "panic: a", line + "exit status 2"}},
		"two crash":             {"panic: a\n" + stack + "panic: b\n" + stack, []string{crashed + "panic: a", crashed + "panic: b"}},
		"another thread logs":   {"fatal error: " + logged + "a\n" + logged + stack[:9] + logged + stack[9:], append(strings.Split(strings.Repeat(",INFO late origin=log", 3), ",")[1:], crashed+"fatal error: a")},
		"only a word":           {"panic: no\n" + logged + "b\n", []string{line + "panic: no", "INFO late origin=log", line + "b"}},
		"a word, then a crash":  {"no panic: a\nb\npanic: c\n" + stack, []string{line + "no panic: a", line + "b", crashed + "panic: c"}},
		"recovered and printed": {"panic: a\ngoroutine 1 [running]:\n", []string{line + "panic: a", line + "goroutine 1 [running]:"}},
		"a C compiler":          {"a.c: fatal error: no file\n", []string{line + "a.c: fatal error: no file"}},
		"control characters":    {"panic: \x1b[2J\n" + stack, []string{crashed + `panic: \x1b[2J`}},
	} {
		t.Run(name, func(t *testing.T) {
			r, got := record(options)
			_, _ = io.WriteString(r, c.input)
			r.Close()
			want(t, got.summary(), c.want...)
		})
	}
}

func TestNothingIsHeldForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, got := record(options)
		for _, input := range []string{"panic: no\n", "panic: yes\n" + stack} {
			_, _ = io.WriteString(r, input)
			time.Sleep(crashPause)
			synctest.Wait()
		}
		want(t, got.summary(), "INFO output origin=output line=panic: no", "ERROR crashed origin=crash error=panic: yes")
	})
}

func TestWhatIsHeldAndKeptIsBounded(t *testing.T) {
	r, got := record(options)
	defer r.Close()
	_, _ = io.WriteString(r, "panic: no\n")
	for i := range 5000 {
		fmt.Fprintln(r, i)
	}
	if tail := r.Tail(); len(got.records) != 5001 || len(tail) != tailItems || tail[tailItems-1] != "4999" {
		t.Errorf("%d records, and the tail is %q", len(got.records), tail)
	}
	_, _ = io.WriteString(r, "panic: yes\n"+strings.Repeat(stack, 5000)+"end\n")
	if c := r.Crash(); len(c.Stack) > maxStack || !strings.HasPrefix(c.Stack, stack[1:]) || !strings.HasSuffix(c.Stack, " more lines)") {
		t.Errorf("the stack has %d bytes: %.100s", len(c.Stack), c.Stack)
	}
}
