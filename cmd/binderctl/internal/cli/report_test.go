package cli

import (
	"context"
	"encoding/base64"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/sample"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/view"
	"github.com/gobinder/gobinder/report"
)

func onBothRoutes(t *testing.T, test func(t *testing.T, route bindertest.Route)) {
	for _, route := range []bindertest.Route{bindertest.Brokered, bindertest.Lanes} {
		t.Run(route.String(), func(t *testing.T) { test(t, route) })
	}
}

// reports returns the command line of every report.
func reports(pid int) [][]string {
	all := [][]string{{"stats", "--prometheus"}}
	for _, args := range [][]string{
		{"state"}, {"stats"}, {"transactions"}, {"log"}, {"failed"}, {"proc", fmt.Sprint(pid)}, {"graph"}, {"top", "-n1", "-d10ms"},
	} {
		all = append(all, args, append(slices.Clone(args), "--json"))
	}
	return all
}

func add(t *testing.T, service sample.SampleProxy, times int) {
	t.Helper()
	for range times {
		if _, err := service.Add(t.Context(), 1, 2); err != nil {
			t.Fatal(err)
		}
	}
}

// settled returns the service once calls to it take the route.
func settled(t *testing.T, sys *bindertest.System, route bindertest.Route) sample.SampleProxy {
	service := sample.AsSample(sys.Service("sample"))
	t.Cleanup(service.Object().Release) // until then the collector must not release it
	for lane := route != bindertest.Lanes; !lane; {
		before := sys.Report().Stats.Calls
		add(t, service, 1)
		lane = sys.Report().Stats.Calls == before
	}
	return service
}

// background runs f until the returned function or the test's end stops it.
func background(t *testing.T, f func(ctx context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() { f(ctx) })
	stop = func() {
		cancel()
		wg.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func TestCallsAreCounted(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, route bindertest.Route) {
		sh, sys, server := newSystem(t, route)
		service, pid := settled(t, sys, route), fmt.Sprint(server.PID())
		received := decode[[]report.Process](sh, "proc", pid)[0].CallsReceived
		want := decode[report.Stats](sh, "stats")

		const calls = 100
		add(t, service, calls)
		if received += calls; route == bindertest.Lanes {
			want.LaneCalls += calls
		} else {
			want.Calls += calls
		}

		stats, metrics, proc := sh.ok("stats"), sh.ok("stats", "--prometheus"), sh.ok("proc", pid)
		wantMatch(t, stats, `^calls on lanes %d$`, want.LaneCalls)
		wantMatch(t, stats, `^calls through the broker %d$`, want.Calls)
		wantMatch(t, metrics, `^# TYPE binder_lane_calls_total counter\nbinder_lane_calls_total %d$`, want.LaneCalls)
		wantMatch(t, metrics, `^binder_process_calls_received_total\{.*pid="%s".*name="server"\} %d$`, pid, received)
		wantMatch(t, sh.ok("state"), `^%s \d+ server \d+ \d+ \d+ \d+ %d `, pid, received)
		wantMatch(t, proc, `^calls \d+ sent, %d received$`, received)
		wantMatch(t, proc, `^NODE HOLDERS SERVICE INTERFACE\n(.+\n)*\d+ 2 sample gobinder.sample.ISample$`)
		if route == bindertest.Lanes {
			wantMatch(t, proc, `^\d+ \S+\[%d\] server\[%s\] 1\d\d open$`, os.Getpid(), pid)
		} else {
			wantMatch(t, sh.ok("log"), `\[%d\] server\[%s\] sample\.add \d+ B \S+ done$`, os.Getpid(), pid)
		}
		sh.fails(1, "no process with PID 999999999", "proc", "999999999")
	})
}

func TestTransactionsShowWhoWaitsAndNoReportShowsAPayload(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, route bindertest.Route) {
		const secret = "hunter2hunter2"
		sh, sys, server := newSystem(t, route)
		service := settled(t, sys, route)
		if err := service.Fail(t.Context(), secret); err == nil {
			t.Fatal("Fail did not")
		}
		stop := background(t, func(ctx context.Context) { _ = service.Block(ctx, secret) })
		server.Next()

		via := map[bindertest.Route]string{bindertest.Brokered: "broker", bindertest.Lanes: "lane"}[route]
		row := fmt.Sprintf(`^[0-9.]+.?s \S+\[%d\] waits on server\[%d\] sample\.block \d+ B %s delivered$`, os.Getpid(), server.PID(), via)
		sh.eventually(row, "transactions")
		wantMatch(t, sh.ok("state"), "%s", row)
		sh.eventually(`^workers 1 of 256 running`, "proc", fmt.Sprint(server.PID()))
		if first, second := decode[[]report.Transaction](sh, "transactions"), decode[[]report.Transaction](sh, "transactions"); len(first) != 1 || len(second) != 1 || second[0].Age <= first[0].Age {
			t.Errorf("want one call that grows older, got %+v and then %+v", first, second)
		}

		// A parcel holds it as UTF-16, which could be shown escaped, with dots, or as base64.
		wide := strings.Join(strings.Split(secret, ""), "\x00")
		forms := []string{secret}
		for shift := range 3 {
			forms = append(forms, base64.StdEncoding.EncodeToString([]byte(wide[shift:shift+12])))
		}
		squeeze := strings.NewReplacer(`\x00`, "", `\u0000`, "", ".", "")
		for _, args := range reports(server.PID()) {
			out := squeeze.Replace(sh.ok(args...))
			if slices.ContainsFunc(forms, func(form string) bool { return strings.Contains(out, form) }) {
				t.Errorf("%q shows the payload:\n%s", args, out)
			}
		}

		stop()
		sh.eventually(`\A\[\]$`, "transactions", "--json")
	})
}

func TestFailedGivesTheReason(t *testing.T) {
	sh, sys, server := newSystem(t, bindertest.Brokered)
	wantJSON(t, sh.ok("failed", "--json"), `[]`)
	service := sample.AsSample(sys.Service("sample"))
	background(t, func(ctx context.Context) { _ = service.Block(ctx, "") })
	server.Next()
	server.Kill()
	sh.eventually(fmt.Sprintf(`\[%d\] server\[%d\] sample\.block .* failed: .*(dead|died)`, os.Getpid(), server.PID()), "failed")
}

func TestReportsAreRefusedToAnotherUser(t *testing.T) {
	_, sys, server := newSystem(t, bindertest.AllowEveryone())
	asOther := func(args ...string) string {
		return sys.Launch("binderctl", bindertest.AsUser(12345, 12345), bindertest.Args(args...)).Next()
	}
	wantMatch(t, asOther("call", "sample", "add", "[1, 2]"), `\A0 3$`)
	for _, args := range reports(server.PID()) {
		wantMatch(t, asOther(args...), `\A1 binderctl: security error: .*root.*\n\z`)
	}
}

func TestTop(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, route bindertest.Route) {
		sh, sys, server := newSystem(t, route)
		service := settled(t, sys, route)
		background(t, func(ctx context.Context) {
			for ctx.Err() == nil {
				_, _ = service.Add(ctx, 1, 2)
			}
		})
		rates := `[1-9]\d* through the broker, 0 on lanes`
		if route == bindertest.Lanes {
			rates = `0 through the broker, [1-9]\d* on lanes`
		}
		// The server is one of the two busiest, and its rate is not 0.
		sh.eventually(fmt.Sprintf(`calls/s: %s.*\n\nPID.*\n(.*\n)?%d \d+ server 0\.0 [1-9]\S+ \d \S+ [0-9.]+ .*B/\d+ .iB sample$`, rates, server.PID()),
			"top", "--count", "1", "--interval", "20ms")
	})
}

func TestTopRunsUntilInterrupted(t *testing.T) {
	sh, _, _ := newSystem(t)
	top := sh.start("top", "--json", "--interval", "10ms", "--timeout", "1s")
	for range 110 { // more than the timeout, which is for each update
		top.expect(`^\{"time":.*"name":"server".*\}$`)
	}
	top.interrupt()
	top.ends(0)
}

func TestGraph(t *testing.T) {
	sh, sys, server := newSystem(t, bindertest.Lanes)
	settled(t, sys, bindertest.Lanes)
	doomed := sys.Start("sample", bindertest.Args("doomed"))
	dead := sys.Service("doomed")
	defer dead.Release()
	doomed.Kill()
	<-dead.Dead()

	g := decode[view.Graph](sh, "graph")
	vertex := func(pid int) view.Vertex {
		i := slices.IndexFunc(g.Processes, func(v view.Vertex) bool { return v.PID == pid })
		if i < 0 {
			t.Fatalf("no process %d in %+v", pid, g)
		}
		return g.Processes[i]
	}
	owner, ghost := vertex(server.PID()), vertex(doomed.PID())
	i := slices.IndexFunc(g.Lanes, func(l report.Lane) bool { return l.Server == owner.Peer })
	if i < 0 || !ghost.Dead {
		t.Fatalf("no lane to the server, or no dead process, in %+v", g)
	}
	dot, client := sh.ok("graph"), g.Lanes[i].Client.ID
	wantMatch(t, dot, `^ p%d \[label="server\[%d\]\\nsample"\];$`, owner.ID, owner.PID)
	wantMatch(t, dot, `^ p%d \[label="\S+\[%d\]\\ndead\\ndoomed"`, ghost.ID, ghost.PID)
	wantMatch(t, dot, `^ p%d -> p%d \[label="1 object\\nsample"\];$`, client, owner.ID)
	wantMatch(t, dot, `^ p%d -> p%d \[label="1 object\\ndoomed"\];$`, client, ghost.ID)
	wantMatch(t, dot, `^ p%d -> p%d \[label="lane, \d+ calls?"`, client, owner.ID)
}
