package cli

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/bindertest"
)

func TestMain(m *testing.M) {
	// A binderctl of its own, which posts its status and all that it printed.
	bindertest.Register("binderctl", func(ctx context.Context, self *bindertest.Self) error {
		var out strings.Builder
		status := Run(ctx, append([]string{"--socket", self.Socket()}, self.Args()...), nil, &out, &out)
		self.Post(fmt.Sprintf("%d %s", status, &out))
		return nil
	})
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

// A shell runs binderctl against one broker.
type shell struct {
	t      *testing.T
	socket string
	stdin  string
}

// newSystem starts a broker and the service "sample".
func newSystem(t *testing.T, opts ...bindertest.Option) (shell, *bindertest.System, *bindertest.Child) {
	sys := bindertest.New(t, opts...)
	return shell{t: t, socket: sys.Socket()}, sys, sys.Start("sample", bindertest.Args("sample", "server"))
}

func (s shell) in(t *testing.T) shell {
	s.t = t
	return s
}

func (s shell) run(args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = Run(s.t.Context(), append([]string{"--socket", s.socket}, args...), strings.NewReader(s.stdin), &out, &errs)
	return status, out.String(), errs.String()
}

// ok returns the output of a command that must succeed and print only text.
func (s shell) ok(args ...string) string {
	s.t.Helper()
	status, stdout, stderr := s.run(args...)
	if status != 0 || stderr != "" {
		s.t.Fatalf("%.200q: status %d: %s", args, status, stderr)
	}
	wantText(s.t, stdout)
	return stdout
}

// fails runs a command that must end with the status, and an error that contains want.
func (s shell) fails(status int, want string, args ...string) {
	s.t.Helper()
	got, stdout, stderr := s.run(args...)
	if got != status || stdout != "" || !strings.Contains(stderr, want) || status == 1 && strings.Count(stderr, "\n") != 1 {
		s.t.Errorf("%.200q: got status %d, output %q and error %q; want status %d and %q", args, got, stdout, stderr, status, want)
	}
	wantText(s.t, stderr)
}

// eventually runs a command until its output matches, for a state that nothing announces.
func (s shell) eventually(pattern string, args ...string) string {
	s.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		if out := s.ok(args...); lines(pattern).MatchString(out) || time.Now().After(deadline) {
			wantMatch(s.t, out, "%s", pattern)
			return out
		}
	}
}

func decode[T any](s shell, args ...string) (v T) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.ok(append(args, "--json")...)), &v); err != nil {
		s.t.Fatalf("%q: %v", args, err)
	}
	return v
}

// A job is a command in the background, with its two outputs merged.
type job struct {
	t         *testing.T
	output    *bufio.Scanner
	interrupt func()
	status    chan int
}

func (s shell) start(args ...string) job {
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	r, w := io.Pipe()
	j := job{s.t, bufio.NewScanner(r), cancel, make(chan int, 1)}
	go func() {
		j.status <- Run(ctx, append([]string{"--socket", s.socket}, args...), nil, w, w)
		w.Close()
	}()
	s.t.Cleanup(func() {
		cancel()
		_, _ = io.Copy(io.Discard, r)
	})
	return j
}

func (j job) next() string {
	j.t.Helper()
	j.output.Scan()
	wantText(j.t, j.output.Text())
	return j.output.Text()
}

func (j job) expect(pattern string) {
	j.t.Helper()
	wantMatch(j.t, j.next(), "%s", pattern)
}

// ends skips the rest of the output.
func (j job) ends(want int) {
	j.t.Helper()
	var last string
	for j.output.Scan() {
		last = j.output.Text()
	}
	if got := <-j.status; got != want {
		j.t.Errorf("status %d after %q, want %d", got, last, want)
	}
}

// lines compiles a pattern in which ^ and $ match at each line, and a space matches a run of them.
func lines(pattern string) *regexp.Regexp {
	return regexp.MustCompile("(?m)" + strings.ReplaceAll(pattern, " ", " +"))
}

func wantMatch(t *testing.T, got, format string, args ...any) {
	t.Helper()
	if pattern := fmt.Sprintf(format, args...); !lines(pattern).MatchString(got) {
		t.Errorf("nothing matches %q in:\n%s", pattern, got)
	}
}

func wantText(t *testing.T, s string) {
	t.Helper()
	if !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsGraphic(r) && r != '\n' && r != '\t' }) {
		t.Errorf("not plain text: %q", s)
	}
}

// wantJSON compares text, so that digits and the order of fields count.
func wantJSON(t *testing.T, got, want string) {
	t.Helper()
	var g, w bytes.Buffer
	if json.Compact(&g, []byte(got)) != nil || json.Compact(&w, []byte(want)) != nil || g.String() != w.String() {
		t.Errorf("got\n%s\nwant\n%s", &g, &w)
	}
}
