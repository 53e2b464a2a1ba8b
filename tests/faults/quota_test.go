//go:build linux

package faults

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

func wantQuota(t *testing.T, err error, name string, perUser bool, limit int64) {
	t.Helper()
	got, ok := errors.AsType[*binder.QuotaError](err)
	if !ok || got.Quota != name || got.PerUser != perUser || got.Limit != limit || got.Wanted <= limit || !strings.Contains(err.Error(), name) {
		t.Fatalf("got error %v, want the quota %s of %d (per user: %v)", err, name, limit, perUser)
	}
}

const limit = 24

func withObject(p *parcel.Parcel) { binder.WriteObject(p, binder.NewObject("token", nil)) }

// Each of these takes one more of a quota, and keeps it.
var takers = []struct {
	name   string
	quotas driver.Quotas
	take   func(r *rig) error
}{
	{"connections", driver.Quotas{Connections: limit}, func(r *rig) error {
		proc, err := binder.Connect(r.ctx, binder.WithSocket(r.Socket()))
		if err == nil {
			r.t.Cleanup(func() { check(r.t, proc.Close()) })
		}
		return err
	}},
	{"handles", driver.Quotas{Handles: limit}, func(r *rig) error { return call(r.ctx, r.service, keepCode, withObject) }},
	{"nodes", driver.Quotas{Nodes: limit}, func(r *rig) error { return call(r.ctx, r.service, keepCode, withObject) }},
	{"death_links", driver.Quotas{DeathLinks: limit}, func(r *rig) error {
		_, err := r.service.LinkToDeath(func() {})
		return err
	}},
	{"descriptors", driver.Quotas{Descriptors: limit}, func(r *rig) error { return r.stall(func(p *parcel.Parcel) { p.WriteFile(devNull(r.t)) }) }},
	{"calls", driver.Quotas{Calls: limit}, func(r *rig) error { return r.stall(withObject) }},
	{"queued_bytes", driver.Quotas{QueuedBytes: limit << 10}, func(r *rig) error {
		return r.stall(func(p *parcel.Parcel) {
			withObject(p) // or it would go by a lane, whose own size bounds it
			p.ReserveBytes(1 << 10)
		})
	}},
}

func (r *rig) stall(fill func(*parcel.Parcel)) error {
	return r.service.Send(r.ctx, stallCode, request(r.service, fill))
}

// outsider is another user's client, which calls when told to.
func init() {
	bindertest.Register("outsider", func(ctx context.Context, self *bindertest.Self) error {
		proc, err := self.Connect(ctx)
		if err != nil {
			return err
		}
		service, err := servicemanager.New(proc).Get(ctx, "service")
		if err != nil {
			return err
		}
		return call(ctx, service, echoCode, func(p *parcel.Parcel) {
			p.WriteFile(os.Stdin)
			p.ReserveBytes(8 << 10)
		})
	})
}

func TestEveryQuotaIsNamedAndHarmsNobodyElse(t *testing.T) {
	for _, q := range takers {
		for scope, config := range map[string]host.Config{"process": {PerProcess: q.quotas}, "user": {PerUser: q.quotas}} {
			t.Run(q.name+" per "+scope, func(t *testing.T) {
				bothRoutes(t, config, func(t *testing.T, r *rig) {
					neighbour := r.find("service")
					taken, err := -1, error(nil)
					for ; err == nil && taken <= limit; taken++ {
						err = q.take(r)
					}
					// A process counts its own death links, against the lower of the two limits.
					perUser := scope == "user" && q.name != "death_links"
					wantQuota(t, err, q.name, perUser, max(limit, q.quotas.QueuedBytes))
					if taken < limit/2 {
						t.Errorf("refused after only %d", taken)
					}
					if !perUser {
						check(t, echo(r.ctx, neighbour, 0, 2000))
					} else if os.Geteuid() == 0 {
						r.Run("outsider", bindertest.AsUser(4242, 4242))
					} else {
						t.Log("not root, so no other user was tried")
					}
					equal(t, "still connected", r.service.IsAlive() && neighbour.IsAlive(), true)
					equal(t, "cut off", r.stats().CutOff, 0)
				}, bindertest.AllowEveryone())
			})
		}
	}
}

func TestAQuotaComesBackWithWhatHeldIt(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{PerProcess: driver.Quotas{Calls: 4}})
	r.drained(t)
	for range 4 {
		check(t, r.stall(nil))
	}
	wantQuota(t, r.service.Ping(r.ctx), "calls", false, 4)
	check(t, call(r.ctx, r.find("service"), resumeCode, nil))
	watch.Becomes(t, "calls held", 3, func() int { return r.process(r.server.PID()).Buffer.HeldCalls })
	check(t, r.service.Ping(r.ctx))
}

func TestBeyondTheLaneQuotaCallsAreBrokered(t *testing.T) {
	quotas := driver.Quotas{Lanes: 1}
	for scope, config := range map[string]host.Config{"process": {PerProcess: quotas}, "user": {PerUser: quotas}} {
		t.Run(scope, func(t *testing.T) {
			r := newRig(t, bindertest.Lanes, config)
			r.Start("service", bindertest.Args("other"))
			other, before := r.Service("other"), r.stats().Calls
			for n := range uint32(50) {
				check(t, echo(r.ctx, other, n, 10))
			}
			equal(t, "brokered calls", r.stats().Calls-before, 50)
			r.server.Kill()
			watch.Becomes(t, "lanes", 0, func() int { return r.stats().Lanes })
			r.warm(other)
		})
	}
}
