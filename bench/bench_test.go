//go:build linux

package bench_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench"
	"github.com/gobinder/gobinder/internal/version"
)

// asCommand makes the test binary act as binderbench.
const asCommand = "BINDERBENCH_TEST_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		os.Exit(bench.Main(os.Args[1:]))
	}
	os.Exit(m.Run())
}

func command(t *testing.T, args string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", strings.Fields(args)...)
	cmd.Env = append(os.Environ(), asCommand+"=1", "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	return cmd
}

func results(t *testing.T, cmd *exec.Cmd) []map[string]any {
	t.Helper()
	var progress strings.Builder
	cmd.Stderr = &progress
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err, &progress)
	}
	var report struct {
		Machine struct{ CPUs int }
		Results []map[string]any
	}
	if err := json.Unmarshal(out, &report); err != nil || report.Machine.CPUs < 1 || !strings.Contains(progress.String(), "round 1 of") {
		t.Fatalf("%v in output %s with progress %q", err, out, &progress)
	}
	return report.Results
}

func TestCommands(t *testing.T) {
	for args, want := range map[string]struct {
		rows int
		key  string
	}{
		"--sizes 1,1KiB,1024":                   {2, "p999_ns"},
		"latency --sizes 64 --gap 1ms --spin 0": {1, "cpu_ns_per_op"},
		"throughput --sizes 1MiB --oneway":      {1, "bytes_per_sec"},
		"throughput --sizes 64 --clients 3":     {1, "ops_per_sec"},
		"idle":                                  {1, "burst_ops_per_sec"},
		"neighbour":                             {4, "gomaxprocs"},
	} {
		t.Run(args, func(t *testing.T) {
			t.Parallel()
			rows := results(t, command(t, args+" --transports unix --duration 5ms --rounds 1 --json"))
			if len(rows) != want.rows {
				t.Fatalf("got %v, want %d results", rows, want.rows)
			}
			if v, _ := rows[0][want.key].(float64); v <= 0 {
				t.Errorf("no %s in %v", want.key, rows[0])
			}
		})
	}
}

func TestFloorsRunOnOneCPU(t *testing.T) {
	// The command inherits the mask of this thread, which ends with the test.
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		t.Fatal(err)
	}
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	if err := unix.SchedSetaffinity(0, &one); err != nil {
		t.Fatal(err)
	}
	if rows := results(t, command(t, "--transports floor,floor-relay --sizes 64 --duration 5ms --rounds 1 --json")); len(rows) != 2 {
		t.Errorf("got %v, want 2 results", rows)
	}
}

func TestEveryProcessIsProfiled(t *testing.T) {
	cmd := command(t, "--transports floor-relay --sizes 64 --duration 5ms --rounds 1 --json --cpuprofile new")
	cmd.Dir = t.TempDir()
	results(t, cmd)
	for _, role := range []string{"client", "server", "broker"} {
		profile, err := os.ReadFile(filepath.Join(cmd.Dir, "new", "floor-relay-64B-round1-"+role+".pprof"))
		if !strings.HasPrefix(string(profile), "\x1f\x8b") {
			t.Errorf("no profile of the %s: %v", role, err)
		}
	}
}

func TestVersion(t *testing.T) {
	out, err := command(t, "--version --rounds 1").Output()
	if want := "binderbench version " + version.String() + "\n"; err != nil || string(out) != want {
		t.Errorf("got %q, %v, want %q", out, err, want)
	}
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--transports pigeon":           `unknown transport "pigeon", must be one of `,
		"--transports=":                 "at least one",
		"--sizes 64KB":                  `size "64KB"`,
		"--sizes 0":                     "size is 0 bytes",
		"--sizes 1GiB":                  "to 256MiB",
		"--sizes 8 --oneway":            "at least 16",
		"--sizes 256MiB --callers 8":    "in flight",
		"--callers 0":                   "callers is 0",
		"--clients 1000":                "clients is 1000",
		"--rounds 0":                    "rounds is 0",
		"--duration 0":                  "duration is 0s",
		"--gap 1h":                      "gap is 1h",
		"--spin -1s":                    "spin is -1s",
		"--json --csv":                  "json",
		"--cpuprofile /dev/null/within": "directory for profiles",
		"loads --only pigeon":           `starts with "pigeon"`,
		"loads --only=":                 "at least one",
		"loads --duration 0":            "duration is 0s",
		"loads --rounds 0":              "rounds is 0",
		"latncy":                        "latency",
	} {
		cmd := command(t, args)
		out, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v with %q, want %q", args, cmd.ProcessState, out, want)
		}
	}
}

func TestNothingSurvivesASignal(t *testing.T) {
	for _, transport := range []string{"binder", "sysv-msg", "sysv-shm"} {
		for _, signal := range []syscall.Signal{unix.SIGINT, unix.SIGKILL} {
			t.Run(fmt.Sprint(transport, " ", signal), func(t *testing.T) {
				t.Parallel()
				testSignal(t, transport, signal)
			})
		}
	}
}

// testSignal sends SIGINT to the whole process group as a terminal does, and SIGKILL to the parent.
func testSignal(t *testing.T, transport string, signal syscall.Signal) {
	cmd := command(t, "--sizes 64 --duration 1h --transports "+transport)
	tmp := t.TempDir()
	cmd.Env = append(cmd.Env, "TMPDIR="+tmp)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	var children []int
	var objects []string
	eventually(t, "calls begin", func() bool {
		children = childrenOf(cmd.Process.Pid)
		objects = sysvObjects(children)
		return slices.ContainsFunc(children, isClient) && (len(objects) > 0 || !strings.HasPrefix(transport, "sysv"))
	})

	target := cmd.Process.Pid
	if signal == unix.SIGINT {
		target = -target
	}
	if err := unix.Kill(target, signal); err != nil {
		t.Fatal(err)
	}
	_ = cmd.Wait()
	if signal == unix.SIGINT && (cmd.ProcessState.ExitCode() != 130 || slices.ContainsFunc(children, isRunning)) {
		t.Errorf("ended with %v, want status 130 once all children have gone", cmd.ProcessState)
	}
	eventually(t, "the children end", func() bool { return !slices.ContainsFunc(children, isRunning) })
	eventually(t, fmt.Sprint(objects, " and the files in ", tmp, " go"), func() bool {
		files, _ := os.ReadDir(tmp)
		return len(files) == 0 && len(sysvObjects(children)) == 0
	})
}

// eventually polls, since /proc announces nothing.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until", what)
		}
	}
}

// stat returns the fields of /proc/pid/stat from the state on.
func stat(pid int) []string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return strings.Fields(string(text[strings.LastIndex(string(text), ")")+1:]))
}

func isRunning(pid int) bool {
	fields := stat(pid)
	return len(fields) > 0 && fields[0] != "Z"
}

func isClient(pid int) bool {
	args, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	return strings.HasSuffix(string(args), "\x00client\x00")
}

func childrenOf(parent int) (children []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if fields := stat(pid); len(fields) > 1 && fields[1] == strconv.Itoa(parent) {
				children = append(children, pid)
			}
		}
	}
	return children
}

// sysvObjects lists the queues, segments and semaphores that one of pids was the last to use.
func sysvObjects(pids []int) (objects []string) {
	for _, kind := range []string{"msg", "shm", "sem"} {
		table, _ := os.ReadFile("/proc/sysvipc/" + kind)
		for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
			fields := strings.Fields(line)
			user, _ := strconv.Atoi(fields[5]) // lspid of a queue, lpid of a segment
			if kind == "sem" {
				const getPID = 11
				id, _ := strconv.Atoi(fields[1])
				last, _, _ := unix.Syscall(unix.SYS_SEMCTL, uintptr(id), 0, getPID)
				user = int(last)
			}
			if slices.Contains(pids, user) {
				objects = append(objects, kind+" "+fields[1])
			}
		}
	}
	return objects
}
