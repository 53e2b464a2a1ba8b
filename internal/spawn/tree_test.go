//go:build linux

package spawn

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/spawn/keeper"
)

// leaf says that it is there, and stays.
const leaf = `sh -c 'echo up >&3; exec sleep 60'`

func TestNoShapeOfTreeSurvivesAnyEnd(t *testing.T) {
	need(t, "setsid")
	shapes := map[string]string{
		"exec":        "exec " + leaf,
		"wrapper":     leaf + "; :",
		"pipeline":    "sleep 60 | " + leaf + " | cat",
		"launcher":    leaf + " &",
		"session":     "setsid " + leaf + "; :",
		"double fork": "(setsid " + leaf + " &); sleep 60",
		"deaf":        "trap '' TERM; setsid " + leaf + "; sleep 60",
		"stopped":     "setsid sleep 60 & kill -STOP $!; echo up >&3; kill -STOP $$",
		"respawning":  "trap '' TERM; echo up >&3; for i in $(seq 500); do setsid sleep 60 & sleep 0.01; done",
		"fleeing":     `trap '' TERM; echo up >&3; export hop='[ $0 = 20000 ] || setsid sh -c "$hop" $(($0+1)) &'; sh -c "$hop" 0`,
	}
	for shape, script := range shapes {
		for name, end := range map[string]func(*Tree){"Stop": (*Tree).Stop, "Kill": (*Tree).Kill} {
			t.Run(shape+"/"+name, func(t *testing.T) {
				r := startTree(t, shell(script), shortGrace)
				r.expect("up")
				end(r.Tree)
				r.wait()
				must(t, errors.Join(r.Unkept, r.Err()))
				r.rest()
			})
		}
		t.Run(shape+"/parent killed", func(t *testing.T) {
			p := newParent(t, "hasty", "sh", "-c", script)
			must(t, p.Start())
			p.expect("up")
			p.killGroup()
			p.rest()
		})
	}
}

// polite has three processes that say goodbye at each SIGTERM, after printing more than a pipe holds:
// one in the command's group, one in a session of its own below a living parent, and a stopped orphan.
const polite = `export member='trap "head -c 100000 /dev/zero && echo bye $0 >&3; exit" TERM
sh -c "[ $0 = orphan ] && kill -STOP $$; echo up >&3; exec sleep 60" & wait'
sh -c "$member" group &
setsid sh -c "$member" session &
(setsid sh -c "$member" orphan &)
wait`

func TestEveryDescendantMayStopInPeace(t *testing.T) {
	need(t, "setsid")
	for _, end := range []string{"Stop", "parent killed", "foreign proc"} {
		t.Run(end, func(t *testing.T) {
			p := newParent(t, "patient", "sh", "-c", polite)
			if end == "foreign proc" {
				p.SysProcAttr.Cloneflags = syscall.CLONE_NEWPID
			}
			if err := p.Start(); err != nil && end == "foreign proc" {
				t.Skip("no PID namespace:", err)
			}
			for range 3 {
				p.expect("up")
			}
			if end == "parent killed" {
				p.killGroup()
			}
			p.input.Close()
			got := p.rest()
			if slices.Sort(got); fmt.Sprint(got) != "[bye group bye orphan bye session]" {
				t.Errorf("the tree said %q", got)
			}
		})
	}
}

func TestTheParentsDeathIsSeenWhileItsForkHoldsTheSocket(t *testing.T) {
	p := newParent(t, "forked", "sleep", "60")
	must(t, p.Run())
	p.rest()
}

func TestNothingElseIsTouched(t *testing.T) {
	sibling := exec.Command("cat")
	input, err := sibling.StdinPipe()
	must(t, errors.Join(err, sibling.Start()))

	// This tree's forking thread ends at once. The first thread never does, so that one is kept busy.
	cmd, started := shell("cat; :"), make(chan *running)
	word, err := cmd.StdinPipe()
	must(t, err)
	var fork func()
	fork = func() {
		if runtime.LockOSThread(); syscall.Gettid() != os.Getpid() {
			started <- startTree(t, cmd, shortGrace)
			return
		}
		defer runtime.UnlockOSThread()
		done := make(chan struct{})
		go func() { defer close(done); fork() }()
		<-done
	}
	go fork()
	other := <-started

	victim := startTree(t, shell(leaf+"; :"), shortGrace)
	victim.expect("up")
	victim.Kill()
	victim.wait()
	startTree(t, shell("kill -KILL 0"), shortGrace).wait()

	must(t, errors.Join(input.Close(), word.Close(), sibling.Wait()))
	if exits := other.wait(); !slices.Equal(exits, []Exit{{PID: other.PID}}) {
		t.Errorf("the other tree: %v", exits)
	}
}

func TestTheCommandSeesNoKeeper(t *testing.T) {
	for script, want := range map[string]string{"exit 0": "exit status 0", "exit 3": "exit status 3", "kill -USR1 $$": "signal: user defined signal 1"} {
		cmd := exec.Command("sh", "-c", `echo $$ "$0" $(pwd) $A $`+keeper.Marker+` $GOMAXPROCS; cat >&2; echo extra >&3; `+script, "a\n")
		cmd.Dir, cmd.Env, cmd.Stdin = "/dev", []string{"A=1", "A=2"}, strings.NewReader("input")
		r := startTree(t, cmd, shortGrace)
		if exits := r.wait(); len(exits) != 1 || exits[0].PID != r.PID || exits[0].String() != want {
			t.Errorf("exits = %v, want %s", exits, want)
		}
		if want := []string{fmt.Sprint(r.PID, " a"), " /dev 2", "input"}; !slices.Equal(r.output, want) {
			t.Errorf("output = %q, want %q", r.output, want)
		}
		r.expect("extra")
	}
}

func TestAFailedStartIsExplained(t *testing.T) {
	inDir, withNUL := shell(":"), shell(":")
	inDir.Dir, withNUL.Env = "/no/such/dir", []string{"A=\x00"}
	for want, cmd := range map[string]*exec.Cmd{
		"fork/exec /no/such: no such file": exec.Command("/no/such"),
		"fork/exec /dev/null: permission":  exec.Command("/dev/null"),
		"not found in $PATH":               exec.Command("no-such-program"),
		"chdir /no/such/dir":               inDir,
		"contains NUL":                     withNUL,
		"argument list too long":           exec.Command("true", strings.Repeat("x", 20<<20)),
	} {
		_, err := StartTree(t.Context(), cmd, shortGrace, func(string) {})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(want, "no/such") != errors.Is(err, fs.ErrNotExist) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}

func TestNothingIsInheritedByAccident(t *testing.T) {
	for _, role := range []string{"untidy", "untidy, keeper first"} {
		t.Run(role, func(t *testing.T) { checkInheritance(t, role) })
	}
}

func checkInheritance(t *testing.T, role string) {
	p := newParent(t, role, "sh", "-c", `exec >&3; ulimit -Sn; ls /proc/$$/fd; exec grep -E '^Sig(Blk|Ign)' /proc/self/status`)
	self, err := os.Executable()
	must(t, err)
	// The shell would hide a blocked signal from what it starts, so that is looked at without one too.
	direct := newParent(t, role, "grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status")
	output := new(strings.Builder)
	direct.Stdout = output
	const clean = "SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000\n"
	if must(t, direct.Run()); output.String() != clean {
		t.Errorf("signals:\n%s", output)
	}

	p.Path, p.Args = need(t, "sh"), append([]string{"sh", "-c", `ulimit -Sn 200; exec "$@"`, "sh", self}, p.Args[1:]...)
	must(t, p.Run())
	if got := strings.Join(p.rest(), "\n") + "\n"; got != "200\n0\n1\n2\n3\n"+clean {
		t.Errorf("the limit on descriptors, those open, and signals:\n%s", got)
	}
}

func TestTheCommandsContextStopsTheTree(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r := startTree(t, exec.CommandContext(ctx, "sh", "-c", leaf+"; :"), shortGrace)
	r.expect("up")
	cancel()
	r.wait()
	must(t, r.Err())
	r.rest()
}

func TestAnOutsiderThatHoldsTheOutputDelaysNothingForLong(t *testing.T) {
	t.Parallel()
	r := startTree(t, shell("printf last; exec "+leaf), shortGrace)
	r.expect("up")
	held, err := os.OpenFile(fmt.Sprintf("/proc/%d/fd/1", r.PID), os.O_WRONLY, 0)
	must(t, err)
	defer held.Close()
	r.Kill()
	if r.wait(); fmt.Sprint(r.output) != "[last]" {
		t.Errorf("output = %q", r.output)
	}
}

func TestSignalsToTheKeeper(t *testing.T) {
	for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGSTOP, syscall.SIGKILL} {
		t.Run(sig.String(), func(t *testing.T) {
			// Once the command has been reaped, the keeper has finished starting.
			r := startTree(t, shell("echo $PPID >&3; trap '' TERM; "+leaf+" &"), shortGrace)
			pid, err := strconv.Atoi(r.next())
			must(t, err)
			r.expect("up")
			<-r.Exits()
			must(t, syscall.Kill(pid, sig))
			r.Stop()
			r.wait()
			r.rest()
			if err := r.Err(); (sig == syscall.SIGKILL) != (err != nil && strings.Contains(err.Error(), "keeper ended with signal: killed")) {
				t.Errorf("Err = %v", err)
			}
		})
	}
}

func TestWithNoKeeperTheGroupStillEnds(t *testing.T) {
	for script, stop := range map[string]bool{leaf + "; :": true, "sleep 60 & echo up >&3": false} {
		cmd, pidfd := shell(script), -1
		cmd.SysProcAttr = &syscall.SysProcAttr{PidFD: &pidfd}
		r := startTree(t, cmd, time.Hour)
		if r.expect("up"); stop {
			r.Stop()
		}
		if exits := r.wait(); r.Unkept == nil || len(exits) != 1 || exits[0].Status.Signaled() != stop {
			t.Errorf("exits = %v, Unkept = %v", exits, r.Unkept)
		}
		r.rest()
		syscall.Close(pidfd)
	}
}

func TestAPrivilegedCommandEndsWithItsParent(t *testing.T) {
	for _, how := range []string{"setuid", "capability"} {
		t.Run(how, func(t *testing.T) {
			p := newParent(t, "patient", privileged(t, need(t, "sh"), how), "-pc", "echo up >&3; exec sleep 60")
			p.SysProcAttr.Credential = &syscall.Credential{Uid: runner, Gid: runner}
			must(t, p.Start())
			p.expect("up")
			p.killGroup()
			p.rest()
		})
	}
}

func TestAProcessThatCannotBeKilledIsReported(t *testing.T) {
	t.Parallel()
	p := newParent(t, "hasty", "env", roleEnv+"=estranged", privileged(t, OwnBinary, "setuid"), "unused")
	said := new(strings.Builder)
	p.Stderr, p.SysProcAttr.Credential = said, &syscall.Credential{Uid: runner, Gid: runner}
	must(t, p.Start())
	pid, err := strconv.Atoi(p.next())
	must(t, err)
	p.input.Close()
	if err := p.Wait(); err == nil || !strings.Contains(said.String(), "outlasted SIGKILL") {
		t.Fatalf("the parent: %v, %s", err, said)
	}
	must(t, syscall.Kill(pid, syscall.SIGKILL))
	p.rest()
}

func TestTheMarkerGainsNothingFromAPrivilegedProgram(t *testing.T) {
	// The command shows its keeper's capabilities. A setuid program must do without one.
	for how, want := range map[string]string{"setuid": "unkept", "capability": "CapPrm:\t0000000000000000"} {
		t.Run(how, func(t *testing.T) {
			p := newParent(t, "patient", "sh", "-c", "[ $(cat /proc/$PPID/comm) = "+keeper.Name+" ] && grep CapPrm /proc/$PPID/status >&3")
			p.Path, p.SysProcAttr.Credential = privileged(t, OwnBinary, how), &syscall.Credential{Uid: runner, Gid: runner}
			must(t, p.Run())
			if got := p.rest(); !slices.Equal(got, []string{want}) {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestAKeeperRunsNoneOfTheProgram(t *testing.T) {
	cmd := exec.Command(OwnBinary)
	cmd.Env = []string{keeper.Marker + "=1", "GODEBUG=inittrace=1"}
	output, _ := cmd.CombinedOutput()
	text := string(output)
	if cmd.ProcessState.ExitCode() != 1 || !strings.Contains(text, "unset it") || !strings.Contains(text, "init syscall @") || strings.Contains(text, "init os @") {
		t.Errorf("%v; want a refusal that comes before package os is initialised:\n%s", cmd.ProcessState, text)
	}
}
