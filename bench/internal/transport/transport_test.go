//go:build linux

package transport

import (
	"context"
	"fmt"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/transporttest"
	"github.com/gobinder/gobinder/binder"
)

func TestMain(m *testing.M) {
	transporttest.RunChild(All(routeCheckers()...))
	goleak.VerifyTestMain(m)
}

func TestTransports(t *testing.T) { transporttest.Run(t, All()) }

// The gap is too long for its own calls to open a lane, so only the warm-up can have.
func TestEachBinderTakesItsRoute(t *testing.T) {
	plan := harness.Plan{Transports: routeCheckers(), Rounds: 1}
	for _, transport := range plan.Transports {
		plan.Cases = append(plan.Cases, harness.Case{
			Transport: transport.Name, Size: 64, Clients: 1, Callers: 1, Duration: routeGap, Gap: routeGap,
		})
	}
	if _, err := plan.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
}

const routeGap = 200 * time.Millisecond

func routeCheckers() []harness.Transport {
	return []harness.Transport{checkingRoute("binder", true), checkingRoute("binder-brokered", false)}
}

// checkingRoute asks the broker, at each call that follows a gap, whether a lane has been opened.
// The first calls are left out, since a busy machine may stall them as long.
func checkingRoute(name string, wantLane bool) harness.Transport {
	plain, _ := harness.Find(All(), name)
	checking := plain
	checking.Name = "checking-" + name
	checking.Dial = func(env *harness.Env) ([]harness.Call, error) {
		calls, err := plain.Dial(env)
		if err != nil {
			return nil, err
		}
		observer, err := binder.Connect(context.Background(), binder.WithSocket(env.SocketPath()))
		n, last := 0, time.Now()
		return []harness.Call{func(request []byte, verify func([]byte) error) error {
			if n++; n > 8 && time.Since(last) >= routeGap {
				snapshot, err := observer.Report(context.Background())
				if err != nil {
					return err
				}
				if opened := snapshot.Stats.LanesOpened; (opened > 0) != wantLane {
					return fmt.Errorf("%d lanes opened in %d calls", opened, n)
				}
			}
			last = time.Now()
			return calls[0](request, verify)
		}}, err
	}
	return checking
}
