//go:build linux

package faults

import (
	"os"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// A connection starts its goroutines only after its first moments. These close before, at and after that.
func TestShortConnectionsLeaveNothing(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		before := watch.Descriptors(os.Getpid())
		for calls := range 60 {
			proc := must(binder.Connect(r.ctx, binder.WithSocket(r.Socket())))(t)
			service := r.get(proc, "service")
			for i := range uint32(calls) {
				check(t, echo(r.ctx, service, i, 4))
			}
			check(t, proc.Close())
			<-service.Dead()
		}
		watch.Becomes(t, "no more descriptors", true, func() bool { return watch.Descriptors(os.Getpid()) <= before })
	}, bindertest.SeparateBroker())
}

func TestAConnectionThatHasDoneNothingHearsOfItsBrokersDeath(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{}, bindertest.SeparateBroker())
	dead := r.Connect().ContextManager().Dead()
	r.Broker().Kill()
	select {
	case <-dead:
	case <-r.ctx.Done():
		t.Fatal("it never heard")
	}
}
