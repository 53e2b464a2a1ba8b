//go:build linux

package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// together runs n copies of f, and fails the test with their errors.
func together(t *testing.T, n int, f func(i int) error) {
	t.Helper()
	results := make([]<-chan error, n)
	for i := range results {
		results[i] = later(func() error { return f(i) })
	}
	var errs []error
	for _, result := range results {
		errs = append(errs, <-result)
	}
	check(t, errors.Join(errs...))
}

// flood sends oneway calls until the receiver has no room for one, and returns how many it took.
func flood(t *testing.T, r *rig, o *binder.Object, code uint32) (sent int64) {
	t.Helper()
	for ; ; sent++ {
		if err := o.TrySend(r.ctx, code, request(o, withBytes(16<<10))); err != nil {
			wantErr(t, err, binder.ErrBufferFull)
			return sent
		}
	}
}

func TestAStoppedProcessIsNotDead(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		_, other := r.serve("other")
		r.server.Stop()
		sent := flood(t, r, r.service, countCode)
		together(t, 300, func(int) error {
			ctx, cancel := context.WithTimeout(r.ctx, 20*time.Millisecond)
			defer cancel()
			if err := call(ctx, r.service, echoCode, withBytes(32<<10)); !errors.Is(err, context.DeadlineExceeded) {
				return fmt.Errorf("a call to a stopped process: %w", errors.Join(err, errors.New("want a timeout")))
			}
			return nil
		})
		equal(t, "alive", r.service.IsAlive(), true)

		// Others keep their fast paths: nothing spills, and a pair on a lane stays there.
		before := r.stats()
		for n := range uint32(200) {
			check(t, echo(r.ctx, other, n, 500))
		}
		after := r.stats()
		equal(t, "spills", after.Spills, before.Spills)
		equal(t, "calls took the lane", after.LaneCalls-before.LaneCalls >= 200, r.route == bindertest.Lanes)

		r.server.Continue()
		r.drained(t)
		probes := int64(0)
		watch.Becomes(t, "oneway calls handled", sent, func() int64 {
			reply := must(r.service.Transact(r.ctx, countCode, nil))(t)
			defer reply.Release()
			probes++
			return reply.ReadInt64() - probes
		})
	})
}

func TestAFlooderIsNamedAndWaitsAlone(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		second := r.find("service")
		flood(t, r, r.service, stallCode)
		r.log.expect(t, fmt.Sprintf("sender.pid=%d", os.Getpid()))
		state := r.process(r.server.PID())
		if len(state.FloodedBy) != 1 || state.FloodedBy[0].PID != os.Getpid() || state.Buffer.HeldCalls == 0 {
			t.Errorf("the report has flooders %v and the buffer %+v", state.FloodedBy, state.Buffer)
		}
		check(t, second.TrySend(r.ctx, countCode, request(second, withBytes(1<<20))))
		check(t, echo(r.ctx, r.service, 0, 5000))
	})
}

func TestKeepingRepliesHarmsOnlyTheKeeper(t *testing.T) {
	config := host.Config{BufferSize: 1 << 20, PerProcess: driver.Quotas{QueuedBytes: 4 << 20}}
	bothRoutes(t, config, func(t *testing.T, r *rig) {
		r.bystander(t)
		const size = 100 << 10
		var kept []*parcel.Parcel
		for {
			reply, err := r.service.Transact(r.ctx, fetchCode, request(r.service, func(p *parcel.Parcel) { p.WriteInt32(size - 4) }))
			if err != nil {
				wantQuota(t, err, "queued_bytes", false, 4<<20)
				break
			}
			kept = append(kept, reply)
		}
		var held report.Buffer
		for _, p := range r.Report().Processes {
			if p.Buffer.HeldReplies > held.HeldReplies {
				held = p.Buffer
			}
		}
		equal(t, "replies and bytes held", [2]int{held.HeldReplies, int(held.HeldBytes)}, [2]int{40, 40 * size})
		check(t, echo(r.ctx, r.find("service"), 0, size/4))
		for _, reply := range kept {
			reply.Release()
		}
		check(t, echo(r.ctx, r.service, 0, size/4))
	})
}

func TestLargeRepliesStarveNobody(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		// Each goes on until all have had their number of replies, so each gets them under the full load.
		const large, enough = 10, 20
		var unsatisfied atomic.Int32
		unsatisfied.Store(large + 1)
		together(t, large+1, func(i int) error {
			size := int32(1 << 20)
			if i == large {
				size = 8
			}
			for n := 1; unsatisfied.Load() > 0; n++ {
				if err := call(r.ctx, r.service, fetchCode, func(p *parcel.Parcel) { p.WriteInt32(size) }); err != nil {
					return err
				}
				if n == enough {
					unsatisfied.Add(-1)
				}
			}
			return nil
		})
	})
}

func TestTinyRingsAndBuffersNeverStick(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		r := newRig(t, route, tiny)
		clients := []*binder.Object{r.service, r.find("service"), r.find("service")}
		together(t, 96, func(i int) (err error) {
			o := clients[i%len(clients)]
			for n := 0; n < 30 && err == nil; n++ {
				if size := (i*131 + n*977) % 2400; i%2 == 0 {
					err = echo(r.ctx, o, uint32(i<<16+n), size/4)
				} else {
					err = o.Send(r.ctx, countCode, request(o, withBytes(size)))
				}
			}
			return err
		})
		r.drained(t)
	})
}
