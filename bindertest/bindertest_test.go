//go:build linux

package bindertest_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
)

func TestMain(m *testing.M) {
	bindertest.Register("echo", func(ctx context.Context, self *bindertest.Self) error {
		groups, _ := os.Getgroups()
		self.Post(fmt.Sprintf("%q %s", self.Args(), os.Getenv("GIVEN")))
		self.Post(fmt.Sprint(os.Getuid(), os.Getgid(), groups))
		for {
			text, err := self.Next(ctx)
			if err != nil {
				return err
			}
			self.Post(text)
		}
	})
	bindertest.Register("fail", func(ctx context.Context, self *bindertest.Self) error {
		fmt.Println("some output")
		switch self.Args()[0] {
		case "panic":
			panic("out of cheese")
		case "late":
			self.Ready()
			<-ctx.Done()
		case "race":
			fmt.Fprintln(os.Stderr, "WARNING: DATA RACE")
			self.Ready()
			<-ctx.Done()
		}
		return errors.New("out of cheese")
	})
	bindertest.Register("stubborn", func(_ context.Context, self *bindertest.Self) error {
		signal.Ignore(syscall.SIGTERM)
		if _, err := syscall.Open(self.Args()[0], syscall.O_WRONLY, 0); err != nil {
			return err
		}
		self.Ready()
		select {}
	})
	bindertest.Register("leaving", func(context.Context, *bindertest.Self) error { return terminating{} })
	bindertest.RunIfChild()
	goleak.VerifyTestMain(m)
}

func TestRoutes(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route)
		sys.Start("serve")
		service := sys.Service("name")
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		want := map[bindertest.Route]uint64{bindertest.Brokered: 0, bindertest.Lanes: 1, bindertest.Churn: 3}[route]
		for calls := 0; calls < 100 || sys.Report().Stats.LanesOpened < want; calls++ {
			if err := service.Ping(ctx); err != nil {
				t.Fatal(err)
			}
		}
		if got := sys.Report().Stats.LanesOpened; route != bindertest.Churn && got != want {
			t.Errorf("%d lanes were opened, want %d", got, want)
		}
	})
}

func TestStopContinueAndKill(t *testing.T) {
	sys := bindertest.New(t)
	child := sys.Start("serve")
	service := sys.Service("name")

	child.Stop()
	brief, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := service.Ping(brief); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a call to the stopped child: %v", err)
	}
	child.Continue()
	if err := service.Ping(t.Context()); err != nil {
		t.Errorf("a call to the continued child: %v", err)
	}
	child.Kill()
	if err := service.Ping(t.Context()); !errors.Is(err, binder.ErrDeadObject) {
		t.Errorf("a call to the killed child: %v", err)
	}
}

func TestArgumentsAndMessages(t *testing.T) {
	child := bindertest.New(t).Launch("echo", bindertest.Args("-x", "a b", ""), bindertest.Env("GIVEN=yes"))
	texts := []string{"", "two\nlines\xff", strings.Repeat("long", 1<<18)}
	for _, text := range texts {
		child.Post(text)
	}
	if got, want := child.Next(), `["-x" "a b" ""] yes`; got != want {
		t.Errorf("the child has %s, want %s", got, want)
	}
	child.Next()
	for _, want := range texts {
		if got := child.Next(); got != want {
			t.Errorf("got %.20q, want %.20q", got, want)
		}
	}
	child.Terminate()
}

func TestAsUser(t *testing.T) {
	child := bindertest.New(t).Launch("echo", bindertest.AsUser(1001, 1002, 7, 8), bindertest.InPIDNamespace())
	child.Next()
	if got, want := child.Next(), "1001 1002 [7 8]"; got != want {
		t.Errorf("the child is %s, want %s", got, want)
	}
}

func TestSeparateBroker(t *testing.T) {
	sys := bindertest.New(t, bindertest.SeparateBroker())
	sys.Start("serve")
	old, oldPID := sys.Service("name"), sys.Broker().PID()
	sys.RestartBroker()
	if err := sys.Service("name").Ping(t.Context()); err != nil || old.IsAlive() || sys.Broker().PID() == oldPID {
		t.Errorf("after the restart: a call gives %v; the old proxy is alive: %v", err, old.IsAlive())
	}
	sys.Broker().Stop() // cleaning up has to cope
}

func TestWaitTakesAFailure(t *testing.T) {
	err := bindertest.New(t).Launch("fail", bindertest.Args("now")).Wait()
	if err == nil || !strings.Contains(err.Error(), "out of cheese") {
		t.Errorf("Wait = %v, want the child's error", err)
	}
}

// terminating sends SIGTERM when it is printed, which is the last thing that a child does.
type terminating struct{}

func (terminating) Error() string {
	runtime.LockOSThread() // a signal to this thread is handled before the call returns
	return fmt.Sprint("survived ", syscall.Tgkill(os.Getpid(), syscall.Gettid(), syscall.SIGTERM))
}

func TestTerminatingAChildThatIsLeavingDoesNotKillIt(t *testing.T) {
	err := bindertest.New(t).Launch("leaving").Wait()
	if err == nil || !strings.HasSuffix(err.Error(), "survived <nil>") {
		t.Errorf("Wait = %v, want the child's own error", err)
	}
}

func TestCleanupLeavesNoProcessOrDescriptor(t *testing.T) {
	var pids []int
	cycle := func() int {
		t.Run("system", func(t *testing.T) {
			sys := bindertest.New(t, bindertest.SeparateBroker())
			stopped := sys.Start("serve")
			sys.Service("name")
			stopped.Stop()
			pids = append(pids, sys.Broker().PID(), stopped.PID(), sys.Launch("echo").PID())
		})
		open, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Fatal(err)
		}
		return len(open)
	}
	if before, after := cycle(), cycle(); after > before {
		t.Errorf("%d descriptors became %d", before, after)
	}
	for _, pid := range pids {
		if err := syscall.Kill(pid, 0); !errors.Is(err, syscall.ESRCH) {
			t.Errorf("process %d is still there", pid)
		}
	}
}

const scenarioEnv = "BINDERTEST_SCENARIO"

// TestScenario is what the tests below run in a test binary of their own, to see it fail or die.
func TestScenario(t *testing.T) {
	scenario, argument, _ := strings.Cut(os.Getenv(scenarioEnv), " ")
	switch scenario {
	case "":
		t.Skip("runs only inside other tests")
	case "unknown":
		bindertest.New(t).Start("nobody")
	case "race":
		bindertest.New(t).Start("fail", bindertest.Args(scenario)).Kill()
	case "orphan":
		bindertest.New(t).Start("stubborn", bindertest.Args(argument)).Stop()
		fmt.Println("stopped")
		<-t.Context().Done()
	default:
		bindertest.New(t).Start("fail", bindertest.Args(scenario))
	}
}

func scenarioCommand(scenario string) *exec.Cmd {
	cmd := exec.Command("/proc/self/exe", "-test.run=^TestScenario$")
	cmd.Env = append(os.Environ(), scenarioEnv+"="+scenario)
	return cmd
}

func TestAChildsFailureFailsTheTest(t *testing.T) {
	for scenario, wants := range map[string][]string{
		"now":     {"]: some output", "before it was ready", "out of cheese"},
		"late":    {"]: some output", "exit status 1", "out of cheese"},
		"panic":   {"]: panic: out of cheese", "exit status 2"},
		"race":    {"RACE"},
		"unknown": {`no child is registered as "nobody"`},
	} {
		output, _ := scenarioCommand(scenario).CombinedOutput()
		for _, want := range append(wants, "--- FAIL: TestScenario") {
			if !strings.Contains(string(output), want) {
				t.Errorf("%s: no %q in:\n%s", scenario, want, output)
			}
		}
	}
}

func TestChildrenDieWithTheTestBinary(t *testing.T) {
	// The child holds the writing end of this pipe for as long as it lives.
	fifo := t.TempDir() + "/fifo"
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	lifeline, err := os.OpenFile(fifo, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer lifeline.Close()

	cmd := scenarioCommand("orphan " + fifo)
	stdout, err := cmd.StdoutPipe()
	if err = errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	_, _ = cmd.Process.Kill(), cmd.Wait()
	if line != "stopped\n" {
		t.Fatalf("the scenario said %q", line)
	}
	_ = lifeline.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := lifeline.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the child outlived its parent: %v", err)
	}
}
