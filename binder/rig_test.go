package binder_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/rpcbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

// A rig is the system that one test runs in, on one route.
type rig struct {
	*bindertest.System
	t     *testing.T
	ctx   context.Context
	route bindertest.Route
	rpc   *rpcRoute // takes its place, unless nil
	env   []string
	ownID uint64 // of the shared connection

	probes     []*remote // kept, so that the collector changes no table
	setupCalls uint64    // on lanes, made by the rig rather than the test
	checked    bool
}

// eachRoute runs test through the broker, on lanes, and on lanes that come and go. It fails a test
// whose calls did not take its route. A full run adds the variant of eachWait.
func eachRoute(t *testing.T, test func(*testing.T, *rig), opts ...bindertest.Option) {
	variants(t, !lightRun(), test, opts)
}

// eachWait is eachRoute for a test of sleeping and waking: even a light run repeats it with probes that
// do without futex_waitv.
func eachWait(t *testing.T, test func(*testing.T, *rig), opts ...bindertest.Option) {
	variants(t, true, test, opts)
}

func variants(t *testing.T, noWaitv bool, test func(*testing.T, *rig), opts []bindertest.Option) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		t.Parallel()
		onRoute(t, route, nil, test, opts...)
	})
	if noWaitv {
		t.Run("churn-no-waitv", func(t *testing.T) {
			t.Parallel()
			onRoute(t, bindertest.Churn, []string{"BINDER_NO_FUTEX_WAITV=1"}, test, opts...)
		})
	}
}

func onRoute(t *testing.T, route bindertest.Route, env []string, test func(*testing.T, *rig), opts ...bindertest.Option) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	r := &rig{System: bindertest.New(t, append(slices.Clip(opts), route)...), t: t, ctx: ctx, route: route, env: env}
	r.Process()
	start := r.Report()
	r.ownID, r.setupCalls = start.Processes[len(start.Processes)-1].ID, start.Stats.LaneCalls
	test(t, r)
	r.checkRoute()
}

// smallBuffers are quick to fill.
func smallBuffers() bindertest.Option {
	return bindertest.WithConfig(host.Config{BufferSize: smallBuffer})
}

const smallBuffer = 256 << 10

// checkRoute judges the calls so far. A test that ends the broker calls it first.
func (r *rig) checkRoute() {
	r.t.Helper()
	if r.checked {
		return
	}
	r.checked = true
	stats := r.Report().Stats
	wantEqual(r.t, "processes that the broker cut off", stats.CutOff, 0)
	switch r.route {
	case bindertest.Brokered:
		wantEqual(r.t, "lanes opened", stats.LanesOpened, 0)
	case bindertest.Lanes:
		eventually(r.t, "the test's own calls took a lane", true, func() bool { return r.Report().Stats.LaneCalls > r.setupCalls })
	case bindertest.Churn: // any one call may find its lane gone; see underTraffic
		wantEqual(r.t, "some calls took a lane", stats.LaneCalls > 0, true)
	}
}

// setup keeps the calls that it spans from counting as the test's: defer r.setup()().
func (r *rig) setup() (end func()) {
	before, counted := r.Report().Stats.LaneCalls, r.setupCalls
	return func() { r.setupCalls = counted + r.Report().Stats.LaneCalls - before }
}

// routes runs f and returns how many calls went each way.
func (r *rig) routes(f func()) (brokered, onLanes int) {
	before := r.Report().Stats
	f()
	after := r.Report().Stats
	return int(after.Calls - before.Calls), int(after.LaneCalls - before.LaneCalls)
}

// warm pings o until it is on a lane, if the route has lanes.
func (r *rig) warm(o *binder.Object) *binder.Object {
	r.t.Helper()
	if r.route == bindertest.Brokered {
		return o
	}
	defer r.setup()()
	for {
		const burst = 8 // a report can take as long as a churning lane lasts
		brokered, onLanes := r.routes(func() {
			for range burst {
				must(r.t, o.Ping(r.ctx))
			}
		})
		if brokered < burst && onLanes > 0 {
			return o
		}
	}
}

// underTraffic repeats round until some of its calls have taken the route's lanes and, if those churn,
// several have come and gone in the middle of it.
func (r *rig) underTraffic(round func()) {
	r.t.Helper()
	before := r.Report().Stats
	for {
		round()
		must(r.t, r.ctx.Err())
		now := r.Report().Stats
		churned := r.route != bindertest.Churn || now.LanesOpened >= before.LanesOpened+5
		if r.route == bindertest.Brokered || now.LaneCalls > before.LaneCalls && churned {
			return
		}
	}
}

// A remote is a probe as the test sees it.
type remote struct {
	*bindertest.Child
	t    *testing.T
	name string
	obj  *binder.Object // on the rig's shared connection
}

// start starts a probe with the given flags, and gets it on the rig's route.
func (r *rig) start(flags ...string) *remote {
	r.t.Helper()
	return r.startWith(bindertest.Args(flags...))
}

func (r *rig) startWith(opts ...bindertest.ChildOption) *remote {
	r.t.Helper()
	p := r.startCold(opts...)
	r.warm(p.obj)
	return p
}

func (r *rig) startCold(opts ...bindertest.ChildOption) *remote {
	r.t.Helper()
	defer r.setup()()
	p := &remote{t: r.t, name: fmt.Sprint("probe", len(r.probes))}
	opts, r.probes = append(opts, bindertest.Args("-name", p.name), bindertest.Env(r.env...)), append(r.probes, p)
	if r.rpc != nil {
		p.obj = r.startOverRPC(p, opts)
		return p
	}
	p.Child = r.Start("probe", opts...)
	p.obj = r.find(r.Process(), p)
	return p
}

// find returns another connection's proxy for a probe.
func (r *rig) find(proc *binder.Process, p *remote) *binder.Object {
	r.t.Helper()
	defer r.setup()()
	o, err := servicemanager.New(proc).Check(r.ctx, p.name)
	must(r.t, err)
	return o
}

// serve offers a local object on proc, and returns the shared connection's proxy, on the rig's route.
func (r *rig) serve(proc *binder.Process, o *binder.Object) *binder.Object {
	r.t.Helper()
	defer r.setup()()
	p := &remote{name: fmt.Sprint("local", len(r.probes))}
	must(r.t, servicemanager.New(proc).Add(r.ctx, p.name, o))
	p.obj, r.probes = r.find(r.Process(), p), append(r.probes, p)
	switch {
	case r.rpc == nil:
		return r.warm(p.obj)
	case r.rpc.forwarded:
		o = rpcbinder.Forward(p.obj)
	}
	return r.rpc.transport.Join(r.t, o, roomyRPC).Root()
}

// expect waits for the probe's next message.
func (p *remote) expect(want string) {
	p.t.Helper()
	wantEqual(p.t, "message from "+p.name, p.Next(), want)
}

// expectAll waits for the probe's next messages, in any order.
func (p *remote) expectAll(want ...string) {
	p.t.Helper()
	var got []string
	for range want {
		got = append(got, p.Next())
	}
	wantEqual(p.t, "messages from "+p.name, fmt.Sprint(slices.Sorted(slices.Values(got))), fmt.Sprint(slices.Sorted(slices.Values(want))))
}

// hold starts an opHold on o, which p serves, and returns once its handler runs.
func (p *remote) hold(ctx context.Context, o *binder.Object) (wait func() error) {
	p.t.Helper()
	wait = async(p.t, func() error { return invoke(ctx, o, opHold) })
	p.expect("holding")
	return wait
}

// state returns what the broker knows of a probe.
func (r *rig) state(p *remote) report.Process {
	for _, proc := range r.Report().Processes {
		if proc.PID == p.PID() {
			return proc
		}
	}
	return report.Process{}
}

// ownState returns what the broker knows of the shared connection.
func (r *rig) ownState() report.Process {
	for _, proc := range r.Report().Processes {
		if proc.ID == r.ownID {
			return proc
		}
	}
	return report.Process{}
}

// tables are the sizes of all that the broker holds, lanes apart.
type tables struct {
	Processes, Nodes, Handles, InFlight, Descriptors int
	QueuedBytes                                      int64
}

func (r *rig) tables() tables {
	s := r.Report().Stats
	return tables{s.Processes, s.Nodes, s.Handles, s.InFlight, s.Descriptors, s.QueuedBytes}
}

// settled waits until nothing is in flight, and returns the tables.
func (r *rig) settled() (now tables) {
	r.t.Helper()
	eventually(r.t, "calls and replies in flight", 0, func() int {
		now = r.tables()
		return now.InFlight
	})
	return now
}

// do makes a call that must succeed.
func (r *rig) do(o *binder.Object, code uint32, args ...any) {
	r.t.Helper()
	must(r.t, invoke(r.ctx, o, code, args...))
}

// send makes a oneway call that must be accepted.
func (r *rig) send(o *binder.Object, code uint32, args ...any) {
	r.t.Helper()
	must(r.t, o.Send(r.ctx, code, request(o, args...)))
}

// fetch makes a call that must succeed, and returns its one result.
func fetch[T any](r *rig, o *binder.Object, code uint32, args ...any) T {
	r.t.Helper()
	v, err := ask[T](r.ctx, o, code, args...)
	must(r.t, err)
	return v
}
