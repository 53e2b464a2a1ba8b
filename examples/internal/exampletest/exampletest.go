// Package exampletest runs an example's main function as a real program, in a copy of its test binary.
package exampletest

import (
	"context"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"
)

const (
	asProgram = "EXAMPLETEST_AS_PROGRAM"
	patience  = time.Minute
)

// Main runs the tests, or main in the processes that Run starts and in their children.
func Main(m *testing.M, main func()) {
	if os.Getenv(asProgram) == "" {
		os.Exit(m.Run())
	}
	main()
}

// Run runs the example, which must succeed, leave no process behind, and print want, in which #
// stands for any number. It returns those numbers.
func Run(t *testing.T, want string, args ...string) []string {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	// Every descendant inherits this pipe, so it ends when the last has gone.
	ended, held, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer ended.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, self, args...)
	cmd.Env = append(os.Environ(), asProgram+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	cmd.Stderr, cmd.ExtraFiles, cmd.WaitDelay = &stderr, []*os.File{held}, patience
	out, err := cmd.Output()
	held.Close()
	if err != nil {
		t.Fatalf("%v\n%s%s", err, out, &stderr)
	}
	_ = ended.SetReadDeadline(time.Now().Add(patience))
	if _, err := io.ReadAll(ended); err != nil {
		t.Errorf("a process outlived the example: %v", err)
	}
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(want), "#", ` *([0-9.]+)`) + "$"
	match := regexp.MustCompile(pattern).FindStringSubmatch(string(out))
	if match == nil {
		t.Fatalf("got:\n%s\nwant:\n%s\nstandard error:\n%s", out, want, &stderr)
	}
	return match[1:]
}
