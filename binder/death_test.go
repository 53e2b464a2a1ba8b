package binder_test

import (
	"context"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/report"
)

// opIsAlive(object) returns what the probe knows of it.
var opIsAlive = define(func(_ context.Context, c call) error {
	write(c.reply, read[*binder.Object](c.req).IsAlive())
	return nil
})

// link returns a channel that a death link closes, so a second notice would panic.
func link(t *testing.T, o *binder.Object) (notified chan struct{}, unlink func()) {
	t.Helper()
	notified = make(chan struct{})
	unlink, err := o.LinkToDeath(func() { close(notified) })
	must(t, err)
	return notified, unlink
}

func TestDeathIsNoticed(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		witness := r.start()
		for _, die := range []func(*bindertest.Child){(*bindertest.Child).Kill, (*bindertest.Child).Terminate} {
			p := r.start()
			first, _ := link(t, p.obj)
			withdrawn, unlink := link(t, p.obj)
			second, unlinkLate := link(t, p.obj)
			unlink()
			unlink()
			dead := p.obj.Dead()
			must(t, p.obj.Ping(r.ctx))
			wantEqual(t, "alive before", p.obj.IsAlive() && !fired(dead), true)

			die(p.Child)
			receive(t, "the channel", dead)
			receive(t, "the first link", first)
			receive(t, "the second link", second)
			unlinkLate()
			late, _ := link(t, p.obj)
			receive(t, "a link to a dead object", late)
			wantEqual(t, "a later channel is closed", fired(p.obj.Dead()), true)
			wantEqual(t, "a withdrawn link fired", fired(withdrawn), false)
			wantEqual(t, "alive after", p.obj.IsAlive(), false)

			wantOnly(t, p.obj.Ping(r.ctx), binder.ErrDeadObject)
			wantOnly(t, p.obj.Send(r.ctx, opNothing, nil), binder.ErrDeadObject)
			wantEqual(t, "alive once handed on", fetch[bool](r, witness.obj, opIsAlive, p.obj), false)
		}
	})
}

func TestPendingCallsFailOnDeath(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start("-workers", "1")
		waits := []func() error{p.hold(r.ctx, p.obj)}
		for _, size := range []int{0, 100, 20_000, 20_000, 20_000, 20_000, 1 << 20, 1 << 20} {
			waits = append(waits,
				async(t, func() error { return echo(r.ctx, p.obj, pattern(size, 0)) }),
				// A new object keeps it off the lane, where nothing waits for room.
				async(t, func() error { return invoke(r.ctx, p.obj, opEcho, pattern(size, 0), token()) }))
		}
		eventually(t, "some calls are queued and some wait for room", true, func() bool {
			state := r.state(p)
			return state.Workers.Queued > 0 && state.Buffer.Waiting > 0
		})
		p.Kill()
		for _, wait := range waits {
			wantOnly(t, wait(), binder.ErrDeadObject)
			wantEqual(t, "alive once a call has said otherwise", p.obj.IsAlive(), false)
		}
	}, smallBuffers())
}

func TestCallEndedByDeathIsReportedAsFailed(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		wait, name := p.hold(r.ctx, p.obj), r.state(p).Name
		held := func(call report.Transaction) bool { return call.To.PID == p.PID() && call.Code == opHold }
		eventually(t, "the call is in flight", true, func() bool { return slices.ContainsFunc(r.Report().Transactions, held) })
		p.Kill()
		wantOnly(t, wait(), binder.ErrDeadObject)
		failed := r.Report().Failed
		if i := slices.IndexFunc(failed, held); i < 0 || failed[i].Reason != "dead object" || failed[i].To.Name != name {
			t.Errorf("the call to %s is not among the failed: %+v", name, failed)
		}
	})
}

func TestDeathUnderTraffic(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		var waits []func() error
		for i := range 16 {
			waits = append(waits, async(t, func() (err error) {
				for data := pattern(i*200, i); err == nil; {
					err = echo(r.ctx, p.obj, data)
				}
				return err
			}))
		}
		r.underTraffic(func() { r.do(p.obj, opNothing) })
		eventually(t, "traffic flows", true, func() bool { return r.state(p).CallsReceived > 200 })
		p.Kill()
		for _, wait := range waits {
			wantOnly(t, wait(), binder.ErrDeadObject)
		}
	})
}

func TestStoppedProcessIsNotDead(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, other := r.start(), r.start()
		p.Stop()
		wait := async(t, func() error { return echo(r.ctx, p.obj, []byte("still there?")) })
		r.awaitCallTo(p)
		r.underTraffic(func() { r.echoMany(other.obj, 20) })
		wantEqual(t, "alive", p.obj.IsAlive(), true)
		p.Continue()
		must(t, wait())
	})
}

// awaitCallTo waits until the report shows a call on its way to p.
func (r *rig) awaitCallTo(p *remote) {
	r.t.Helper()
	eventually(r.t, "a call is in flight", true, func() bool {
		for _, call := range r.Report().Transactions {
			if call.To.PID == p.PID() {
				return true
			}
		}
		return false
	})
}

func TestLinkKeepsItsProxy(t *testing.T) {
	everywhere(t, func(t *testing.T, r *rig) {
		p := r.start()
		notified, _ := link(t, r.newObject(p, plain))
		dead := r.newObject(p, plain).Dead()
		for range 3 {
			runtime.GC()
			r.do(p.obj, opNothing)
		}
		p.Kill()
		receive(t, "the link", notified)
		receive(t, "the channel", dead)
	})
}

func TestReleaseEndsLinksInSilence(t *testing.T) {
	config := host.Config{}
	config.PerProcess.DeathLinks = 8
	eachRoute(t, func(t *testing.T, r *rig) {
		p := r.start()
		o := r.newObject(p, plain)
		dead, notices := o.Dead(), make(chan struct{}, 9)
		var err error
		for i := 0; i < 9 && err == nil; i++ {
			_, err = o.LinkToDeath(func() { notices <- struct{}{} })
		}
		wantErr(t, err, binder.ErrQuota, "death_links", "9, limit 8")
		o.Release()
		receive(t, "the channel", dead)
		_, err = o.LinkToDeath(func() {})
		wantOnly(t, err, binder.ErrReleased)

		notified, _ := link(t, p.obj) // the quota is free again
		r.do(p.obj, opNothing)
		p.Kill()
		receive(t, "the other link", notified)
		wantEqual(t, "notices for the released proxy", len(notices), 0)
	}, bindertest.WithConfig(config))
}

func TestDeathFreesEverything(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		other := r.start()
		broker := r.Broker().PID()
		// The report itself is a reply in flight until its release has reached the broker.
		before, files, mappings := r.settled(), len(openFiles(broker)), len(sharedMappings(broker))

		p := r.start("-workers", "1")
		o, unreferenced := watchedToken()
		r.do(p.obj, opKeep, o)
		r.do(p.obj, opRelay, other.obj, opNothing)
		wait := p.hold(r.ctx, p.obj)
		r.send(p.obj, opNothing, pattern(3<<20, 0))
		p.Stop()
		readEnd, writeEnd := pipe(t)
		r.send(p.obj, opNothing, writeEnd, token())
		must(t, writeEnd.Close())

		for _, pid := range []int{p.PID(), broker, os.Getpid()} {
			names := sharedMappings(pid)
			wantEqual(t, "has shared memory", len(names) > 0, true)
			for _, name := range names {
				wantEqual(t, name+" has no name in a file system", strings.HasPrefix(name, "/memfd:"), true)
			}
		}

		p.Kill()
		wantOnly(t, wait(), binder.ErrDeadObject)
		p.obj.Release()
		receive(t, "its reference to go", unreferenced)
		wantEOF(t, readEnd)
		eventually(t, "tables", before, r.tables)
		eventually(t, "the broker has closed its descriptors", true, func() bool { return len(openFiles(broker)) <= files })
		eventually(t, "the broker's mappings", mappings, func() int { return len(sharedMappings(broker)) })
	}, bindertest.SeparateBroker())
}

func TestBrokerDeathAndReconnect(t *testing.T) {
	eachRoute(t, func(t *testing.T, r *rig) {
		p, proc := r.start(), r.Connect()
		old, manager := r.warm(r.find(proc, p)), proc.ContextManager()
		must(t, proc.Reconnect(r.ctx))
		r.do(old, opNothing)
		mine, unreferenced := watchedToken()
		r.do(old, opKeep, mine)
		notified, _ := link(t, old)
		wait := p.hold(r.ctx, old)
		r.checkRoute()

		r.Broker().Kill()
		wantOnly(t, wait(), binder.ErrBrokerGone)
		p.expect(context.Canceled.Error())
		receive(t, "the link", notified)
		receive(t, "the context manager's death", manager.Dead())
		receive(t, "the local object to lose its holder", unreferenced)

		impatient, cancel := context.WithTimeout(r.ctx, shortDeadline)
		defer cancel()
		wantErr(t, proc.Reconnect(impatient), context.DeadlineExceeded)

		reconnected := async(t, func() error { return together(4, func(int) error { return proc.Reconnect(r.ctx) }) })
		r.RestartBroker()
		must(t, reconnected())
		r.Service(p.name) // which the probe adds again by itself
		fresh := r.warm(r.find(proc, p))
		wantEqual(t, "a local object sent again", fetch[*binder.Object](r, fresh, opReturn, mine), mine)
		wantOnly(t, old.Ping(r.ctx), binder.ErrBrokerGone)
		wantErr(t, invoke(r.ctx, fresh, opKeep, old), binder.ErrBadHandle)
		must(t, proc.ContextManager().Ping(r.ctx))
	}, bindertest.SeparateBroker())
}
