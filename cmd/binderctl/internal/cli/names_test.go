package cli

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/cmd/binderctl/internal/sample"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestReportsNameAStoppedServiceAndCallNobody(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, route bindertest.Route) {
		sh, sys, server := newSystem(t, route)
		sh.ok("ping", "sample")
		service := settled(t, sys, route)
		background(t, func(ctx context.Context) { _ = service.Block(ctx, "") })
		server.Next()
		server.Stop()
		defer server.Continue()
		sh.eventually(`server\[\d+\] sample\.block `, "transactions")

		before := sys.Report().Stats.Calls
		for _, args := range [][]string{{"state"}, {"stats"}, {"graph"}, {"proc", "sample"}} {
			wantMatch(t, sh.ok(args...), `sample\.block\b`)
		}
		wantMatch(t, sh.ok("stats", "--prometheus"), `^binder_service_oldest_call_age_seconds\{service="sample",method="block"\} \d`)
		wantMatch(t, sh.ok("log"), `servicemanager\.find (.*\n)+.* sample\._ping `)
		top := sh.ok("top", "-n1", "-d10ms")
		wantMatch(t, top, `B broker: servicemanager$`)
		wantMatch(t, top, `B broker: gobinder.intent$`)
		wantMatch(t, top, `^%d .*B sample$`, server.PID())
		if c := decode[[]report.Transaction](sh, "transactions")[0]; c.Service != "sample" || c.Method != "block" || c.Code != 14 || c.Node == 0 {
			t.Errorf("got %+v", c)
		}
		if after := sys.Report().Stats.Calls; after != before {
			t.Errorf("the reports made %d calls", after-before)
		}
	})
}

func TestProcByName(t *testing.T) {
	sh, sys, server := newSystem(t, bindertest.WithConfig(host.Config{
		Services: []host.Service{bindertest.OnDemand("lazy", "sample", "lazy")},
	}))
	sh.fails(1, "declared but not running", "proc", "lazy")
	wantMatch(t, sh.ok("list"), `^lazy - - on demand -$`)
	sh.fails(1, "service not found", "proc", "absent")
	if found := decode[[]report.Process](sh, "proc", "sample"); len(found) != 1 || found[0].PID != server.PID() {
		t.Errorf("got %+v, want only PID %d", found, server.PID())
	}
	if found := decode[[]report.Process](sh, "proc", "gobinder.intent"); len(found) != 1 || found[0].ContextManager || !found[0].InBroker {
		t.Errorf("got %+v, want only the router's connection", found)
	}

	services, object := servicemanager.New(sys.Connect()), binder.NewObject("IBare", nil)
	if err := services.Add(t.Context(), "bare", object); err != nil {
		t.Fatal(err)
	}
	sh.fails(1, "unknown transaction", "call", "bare", "7")
	if err := services.Remove(t.Context(), "bare"); err != nil {
		t.Fatal(err)
	}
	sh.fails(1, "service not found", "proc", "bare")
	sh.eventually(` bare\.7 `, "log")
}

type stuck struct {
	sample.UnimplementedSample
	entered chan struct{}
}

func (s stuck) Block(ctx context.Context, _ string) error {
	close(s.entered)
	<-ctx.Done()
	return nil
}

func TestDescribeShowsCommentsAndNamesWithNoFreeWorker(t *testing.T) {
	sys := bindertest.New(t)
	impl := stuck{entered: make(chan struct{})}
	if err := servicemanager.New(sys.Connect(binder.WithMaxWorkers(1))).Add(t.Context(), "stuck", sample.NewSampleStub(impl)); err != nil {
		t.Fatal(err)
	}
	service := sample.AsSample(sys.Service("stuck"))
	background(t, func(ctx context.Context) { _ = service.Block(ctx, "") })
	<-impl.entered
	out := shell{t: t, socket: sys.Socket()}.ok("describe", "stuck")
	for _, want := range []string{
		"// Carries every kind of type.\ninterface ", "    // Returns when the caller gives up.\n    void block(",
		"// Half of them.\n@Backing", " suit = SPADES;\n", " letter = 'z';\n",
	} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}

func TestCommentsAndMethodNamesFromPeersStayText(t *testing.T) {
	sys := bindertest.New(t, bindertest.Brokered)
	sh, colour := shell{t: t, socket: sys.Socket()}, schema.Type{Kind: schema.Enum, Name: "C"}
	description, _ := json.Marshal(schema.Interface{
		Name: "IM", Descriptor: "IM", Doc: "x" + strings.Repeat("é", schema.MaxDoc),
		Methods:   []schema.Method{{Name: nasty, Code: 1, Doc: "a\x1b[2J\nvoid forged();"}, {Name: strings.Repeat("n", 256), Code: 4}},
		Constants: []schema.Field{{Name: "ALL", Type: schema.Type{Kind: schema.Array, Elem: &colour}, Value: []byte("[1, 2]")}},
		Types:     map[string]schema.Definition{"C": {Kind: schema.Enum, Backing: schema.Int, Enumerators: []schema.Enumerator{{Name: "RED", Value: 1}}}},
	})
	sys.Start("mirror", bindertest.Args("IM", string(description)))
	out := sh.ok("describe", "mirror")
	wantMatch(t, out, `^ // a\\x1b\[2J\n // void forged\(\);$`)
	wantMatch(t, out, `ALL = \[RED,2\];$`)
	if first, _, _ := strings.Cut(out, "\n"); len(first) > len("// ")+schema.MaxDoc || !strings.HasSuffix(first, "é...") {
		t.Errorf("a long comment became %d bytes", len(first))
	}
	sh.ok("call", "mirror", "1")
	sh.ok("call", "mirror", "4")
	if log := sh.eventually(` mirror\.4 `, "log"); !strings.Contains(log, "mirror."+shown) {
		t.Errorf("no method name in:\n%s", log)
	}
}
