//go:build linux && !gobinder_portable

package childlog

import (
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/spawn"
)

const roleEnv = "CHILDLOG_TEST_ROLE"

func recurse(n int) int {
	if n < 0 {
		return 0
	}
	return recurse(n+1) + 1
}

var crashes = map[string]struct {
	message string
	cause   func()
}{
	"panic":    {"panic: two; lines", func() { panic("two\nlines") }},
	"twice":    {"panic: a; panic: b", func() { defer func() { panic("b") }(); panic("a") }},
	"nil":      {"panic: runtime error: invalid memory address or nil pointer dereference", func() { fmt.Print(*map[int]*int{}[0]) }},
	"fatal":    {"fatal error: sync: unlock of unlocked mutex", func() { new(sync.Mutex).Unlock() }},
	"overflow": {"fatal error: stack overflow", func() { debug.SetMaxStack(1 << 20); os.Exit(recurse(0)) }},
	"signal":   {"SIGABRT: abort", func() { _ = syscall.Kill(os.Getpid(), syscall.SIGABRT); time.Sleep(time.Hour) }},
	"fault": {"fatal error: fault", func() {
		page, _ := syscall.Mmap(-1, 0, 1, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
		fmt.Print(page[0])
	}},
}

var roles = map[string]func(){
	"plain": func() {
		Install()
		slog.Debug("detail")
		fmt.Println("out")
		log.SetFlags(0)
		log.Print("old")
		slog.Warn("new", "n", 1)
	},
	"killed": func() {
		Install()
		var writers sync.WaitGroup
		for w := range 4 {
			writers.Go(func() {
				for i := range 50 {
					slog.Info(strings.Repeat("x", 10000), "w", w, "i", i)
					fmt.Println("noise")
				}
			})
		}
		writers.Wait()
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	},
	"own before": func() { slog.SetDefault(own()); Install(); slog.Info("m") },
	"own after":  func() { Install(); slog.SetDefault(own()); slog.Info("m") },
	"with before": func() {
		log.SetFlags(0)
		slog.SetDefault(slog.With("a", 1))
		Install()
		slog.Info("m")
	},
	"with after": func() { Install(); slog.SetDefault(slog.With("a", 1)); log.Print("m") },
	"restored": func() {
		Install()
		saved := slog.Default()
		slog.SetDefault(own())
		slog.SetDefault(saved)
		log.Print("old")
		slog.Warn("m")
	},
	"output": func() {
		Install()
		log.SetFlags(0)
		log.SetOutput(io.MultiWriter(log.Writer()))
		slog.Debug("no")
		slog.Info("m")
	},
	"dup2": func() {
		Install()
		file, _ := unix.MemfdCreate("log", 0)
		_ = unix.Dup3(file, 2, 0)
		log.SetFlags(0)
		slog.Info("m")
		text, _ := os.ReadFile("/proc/self/fd/2")
		fmt.Printf("%s", text)
	},
	"quiet": func() { Install(); slog.SetLogLoggerLevel(slog.LevelError); slog.Warn("no"); slog.Error("m") },
}

func own() *slog.Logger {
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		return map[bool]slog.Attr{true: a}[a.Key == slog.MessageKey]
	}}))
}

func TestMain(m *testing.M) {
	name := os.Getenv(roleEnv)
	if crash, ok := crashes[name]; ok {
		Install()
		slog.Info("last words")
		fmt.Print(os.Getenv("PROMPT"))
		crash.cause()
	} else if role := roles[name]; role != nil {
		role()
		os.Exit(0)
	}
	goleak.VerifyTestMain(m)
}

// child runs a role, as "$0" of a script.
func child(t *testing.T, role string, level slog.Level, script string) (*Receiver, *recorder) {
	t.Helper()
	opts := options
	opts.Level = level
	r, got := record(opts)
	binary, _ := os.Executable()
	cmd := exec.Command("sh", "-c", script, binary)
	cmd.Env = []string{roleEnv + "=" + role, "GORACE=atexit_sleep_ms=0", "PATH=" + os.Getenv("PATH")}
	tree, err := spawn.StartLogged(t.Context(), cmd, 0, r)
	if err != nil {
		t.Fatal(err)
	}
	for {
		select {
		case <-tree.Exits():
		case <-tree.Done():
			return r, got
		}
	}
}

const direct, line = `exec "$0"`, "INFO output origin=output line="

func TestAChildsDefaultLogger(t *testing.T) {
	all := []string{"DEBUG detail origin=log", line + "out", line + "old", "WARN new origin=log attrs=[n=1]"}
	_, got := child(t, "plain", Lowest(slog.NewTextHandler(nil, &slog.HandlerOptions{Level: slog.LevelDebug})), direct)
	want(t, got.summary(), all...)
	_, got = child(t, "plain", Lowest(slog.DiscardHandler), direct)
	want(t, got.summary(), all[1:]...)
	_, got = child(t, "plain", slog.LevelDebug, `"$0" 2>&1 | cat`)
	want(t, got.summary(), line+"out", line+"old", line+"WARN new n=1")
}

func TestAProgramKeepsItsOwnLogger(t *testing.T) {
	for role, summary := range map[string]string{
		"own before": line + "msg=m", "own after": line + "msg=m", "with before": line + "INFO m a=1", "output": line + "INFO m", "dup2": line + "INFO m",
		"with after": "INFO m origin=log attrs=[a=1]", "restored": "INFO old origin=log,WARN m origin=log", "quiet": "ERROR m origin=log",
	} {
		t.Run(role, func(t *testing.T) {
			_, got := child(t, role, slog.LevelDebug, direct)
			want(t, got.summary(), strings.Split(summary, ",")...)
		})
	}
}

func TestKilledChildrenLoseNoRecord(t *testing.T) {
	_, got := child(t, "killed", 0, `"$0" & exec "$0"`)
	counts := map[string]int{}
	for _, s := range got.summary() {
		counts[strings.TrimPrefix(s, "INFO "+strings.Repeat("x", 10000))]++
	}
	if len(counts) != 201 || counts[line+"noise"] != 400 || counts[" origin=log attrs=[w=3 i=49]"] != 2 || len(got.records) != 800 {
		t.Errorf("%d records: %.40v", len(got.records), counts)
	}
}

func TestACrashIsOneRecord(t *testing.T) {
	for role, c := range crashes {
		for _, env := range []string{"", "GOTRACEBACK=system", "GOTRACEBACK=none", "PROMPT=wait..."} {
			before := []string{"INFO last words origin=log"}
			if strings.HasPrefix(env, "PROMPT") {
				before = append(before, line+"wait...")
			}
			t.Run(role+"/"+env, func(t *testing.T) {
				r, got := child(t, role, 0, env+" "+direct)
				want(t, got.summary(), append(slices.Clone(before), "ERROR crashed origin=crash error="+c.message)...)
				if crash := r.Crash(); crash == nil || env != "GOTRACEBACK=none" && !strings.Contains(crash.Stack, "child_test.go") || r.Tail()[0] != "INFO last words" {
					t.Errorf("the crash is %+v, after %q", crash, r.Tail())
				}
			})
		}
	}
}
