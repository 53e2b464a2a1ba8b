//go:build linux && (amd64 || arm64) && !gobinder_portable

package confine

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/confine/gate"
)

// tools permits the shell and what the scripts use.
func tools(writable ...string) *Policy {
	p := &Policy{Writable: writable}
	for _, name := range []string{"/bin/sh", "sleep", "setsid"} {
		p.ReadOnly = append(p.ReadOnly, must(exec.LookPath(name)))
	}
	return p
}

func script(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "script")
	check(t, os.WriteFile(path, []byte("#!/bin/sh\n"+text), 0o700))
	return path
}

func TestAStartThatCannotBeConfinedRunsNothing(t *testing.T) {
	for errno, want := range map[unix.Errno]string{unix.ENOSYS: "Linux 5.13", unix.EPERM: "container", unix.EOPNOTSUPP: "lsm="} {
		pretend(t, -1, errno)
		dir := t.TempDir()
		_, err := Start(within(t), exec.Command(script(t, ">"+dir+"/ran")), Options{Policy: tools(dir), Log: discard()})
		if !errors.Is(err, ErrUnsupported) || !strings.Contains(err.Error(), want) || !errors.Is(Available(), ErrUnsupported) {
			t.Errorf("%v: %v, want %q", errno, err, want)
		}
		if len(must(os.ReadDir(dir))) > 0 {
			t.Error("it ran")
		}
	}
}

func TestAFailedStartSaysWhy(t *testing.T) {
	needLandlock(t)
	dir := t.TempDir()
	check(t, os.WriteFile(dir+"/junk", []byte("junk"), 0o700))
	withEnv := exec.Command("true")
	withEnv.Env = []string{"A=\x00"}
	before := len(must(os.ReadDir("/proc/self/fd")))
	for want, c := range map[string]struct {
		cmd *exec.Cmd
		Options
	}{
		"permit " + dir + "/none: no such file": {exec.Command("true"), Options{Policy: &Policy{Writable: []string{dir + "/none"}}}},
		"exec " + dir + "/none: no such file":   {exec.Command(dir + "/none"), Options{Policy: &Policy{}}},
		"junk: exec format error":               {exec.Command(dir + "/junk"), Options{Policy: &Policy{}}},
		"its interpreter":                       {exec.Command(script(t, "")), Options{Policy: &Policy{}}},
		"contains NUL":                          {withEnv, Options{Policy: &Policy{}}},
	} {
		c.Log = discard()
		if _, err := Start(within(t), c.cmd, c.Options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
	if after := len(must(os.ReadDir("/proc/self/fd"))); after > before {
		t.Errorf("%d descriptors have become %d", before, after)
	}
}

func TestTheEnvironmentIsOnlyWhatIsGiven(t *testing.T) {
	needLandlock(t)
	t.Setenv("SECRET", "1")
	if got := run(t, exec.Command("env"), Options{Policy: &Policy{}}); got != "" { // it is dynamically linked, too
		t.Errorf("with none given: %q", got)
	}
	// Only the command's loader may see this, and it complains once.
	cmd := exec.Command("env")
	cmd.Env = []string{"LD_PRELOAD=/none.so"}
	if got := run(t, cmd, Options{Policy: &Policy{}}); !strings.HasSuffix(got, "LD_PRELOAD=/none.so\n") || strings.Count(got, "\n") > 2 {
		t.Errorf("with one given: %q", got)
	}
}

func TestTheGateLeavesNoTrace(t *testing.T) {
	needLandlock(t)
	const show = `ulimit -n; for fd in 3 4 5 6 7 8 9; do [ -S /proc/self/fd/$fd ] && echo socket; done; while read l; do case $l in Sig[IB]*) echo $l; esac; done </proc/self/status`
	want := run(t, exec.Command("/bin/sh", "-c", show), Options{})
	program := must(os.Open("/bin/sh"))
	defer program.Close()
	for _, o := range []Options{{Policy: &Policy{}}, {Program: program}} {
		if got := run(t, exec.Command("/bin/sh", "-c", show), o); got != want {
			t.Errorf("%q, want %q", got, want)
		}
	}
}

func TestTheBytesThatWereSummedRun(t *testing.T) {
	needLandlock(t)
	for want, content := range map[string][]byte{"binary\n": must(os.ReadFile(must(exec.LookPath("echo")))), "script\n": []byte("#!/bin/sh\necho $1")} {
		path := filepath.Join(t.TempDir(), "echo")
		check(t, os.WriteFile(path, content, 0o700))
		sealed, sum, err := Snapshot(path)
		check(t, err)
		defer sealed.Close()
		if _, err := sealed.WriteAt([]byte{0}, 0); err == nil || sum != sha256.Sum256(content) {
			t.Errorf("writing gave %v, and the sum is %x", err, sum)
		}
		plain := must(os.Open(path))
		defer plain.Close()
		check(t, os.Rename(script(t, "echo swapped"), path))
		for _, o := range []Options{{Program: sealed}, {Program: plain}, {Program: sealed, Policy: tools()}, {Program: plain, Policy: tools()}} {
			if got := run(t, exec.Command(path, strings.TrimSpace(want)), o); got != want {
				t.Errorf("%q, want %q", got, want)
			}
		}
		check(t, os.Chmod(path, 0o600))
		if _, _, err := Snapshot(path); !errors.Is(err, os.ErrPermission) {
			t.Errorf("of a file that cannot be run: %v", err)
		}
	}
}

func TestAConfinedTreeIsKilledWhole(t *testing.T) {
	needLandlock(t)
	held, holder, err := os.Pipe()
	check(t, err)
	defer held.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	cmd := exec.CommandContext(ctx, script(t, `trap '' TERM; (setsid sh -c 'echo >&3; exec sleep 600' &); sleep 600`))
	cmd.Env, cmd.ExtraFiles = []string{"PATH=" + os.Getenv("PATH")}, []*os.File{holder}
	tree, err := Start(within(t), cmd, Options{Policy: tools(), Log: discard(), Grace: time.Millisecond})
	check(t, err)
	holder.Close()
	check(t, held.SetReadDeadline(time.Now().Add(time.Minute)))
	check(t, second(held.Read(make([]byte, 1))))
	cancel()
	if end := finish(tree); end.Status.Signal() != unix.SIGKILL || tree.Err() != nil {
		t.Errorf("it ended with %v, %v", end, tree.Err())
	}
	check(t, second(io.ReadAll(held)))
}

func TestTheMarkerAloneRunsNothing(t *testing.T) {
	cmd := self("attempt")
	cmd.Env = append(cmd.Env, gate.Marker+"=1")
	if out, err := cmd.CombinedOutput(); err == nil || !bytes.Contains(out, []byte("there is no request")) {
		t.Errorf("%v: %s", err, out)
	}
}

// A package that imports os is initialised after those of the program's that come before it by name.
func TestTheGateRunsBeforePackageOS(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "./gate").Output()
	if err != nil {
		t.Skip("go list:", err)
	}
	if bytes.Contains(out, []byte("\nos\n")) {
		t.Errorf("it imports os: %s", out)
	}
}

func BenchmarkStart(b *testing.B) {
	needLandlock(b)
	for _, policy := range []*Policy{nil, {}} {
		b.Run(fmt.Sprint("confined=", policy != nil), func(b *testing.B) {
			for b.Loop() {
				run(b, exec.Command("true"), Options{Policy: policy})
			}
		})
	}
}

func TestAPathThatTheCommandCouldChangeIsNotTrusted(t *testing.T) {
	needLandlock(t)
	t.Chdir(t.TempDir())
	for _, dir := range []string{"rw/sub", "rw2", "other"} {
		check(t, os.MkdirAll(dir, 0o700))
	}
	for link, to := range map[string]string{"rw/out": "../other", "in": "rw/sub", "through": "rw/out", "alias": must(os.Getwd()) + "/rw", "loop": "loop"} {
		check(t, os.Symlink(to, link))
	}
	for _, c := range []struct{ readOnly, writable, want string }{
		{"rw/sub", "rw", "cannot be kept read-only"},
		{"rw", "alias", "cannot be kept read-only"},
		{"in", "rw", "cannot be kept read-only"},
		{"rw/out", "rw", "could redirect"},
		{"through", "alias", "could redirect"},
		{"", "rw rw/out", "could redirect"},
		{"loop", "rw", "too many levels"},
		{". rw2 rw/../other", "rw rw/sub alias", "<nil>"},
	} {
		policy := &Policy{ReadOnly: strings.Fields(c.readOnly), Writable: strings.Fields(c.writable)}
		tree, err := Start(within(t), exec.Command("true"), Options{Policy: policy, Log: discard()})
		if err == nil {
			finish(tree)
		}
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestOpenSignalsAreReported(t *testing.T) {
	actual := needLandlock(t)
	for _, abi := range []int{min(abiScopes-1, actual), actual} {
		pretend(t, abi, nil)
		warned := false
		run(t, exec.Command("true"), Options{Policy: &Policy{}, Warn: func(string) { warned = true }})
		if warned != (abi < abiScopes) {
			t.Errorf("version %d: warned is %v", abi, warned)
		}
	}
}

func TestTheGateHasNoSecretOfThisProgram(t *testing.T) {
	t.Setenv("SECRET", "1")
	t.Setenv("LD_LIBRARY_PATH", "/opt/lib")
	if env := gateEnvironment(3); slices.Contains(env, "SECRET=1") || !slices.Contains(env, "LD_LIBRARY_PATH=/opt/lib") {
		t.Errorf("it has %d variables", len(env))
	}
}
