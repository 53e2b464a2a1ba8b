package binder_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/ringbuf"
)

func allocations() int {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.Mallocs)
}

// opAllocations returns how many the probe has made.
var opAllocations = define(func(_ context.Context, c call) error {
	write(c.reply, allocations())
	return nil
})

func TestSmallCallsAllocateLittle(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes sync.Pool drop what it is given")
	}
	if ringbuf.MaxRings() < 100 {
		t.Skip("without futex_waitv, each sleep starts goroutines")
	}
	const (
		calls = 5000
		most  = calls / 4 // for slabs of parcels and contexts, and goroutines and timers that start now and then
	)
	for _, route := range []bindertest.Route{bindertest.Brokered, bindertest.Lanes} {
		t.Run(route.String(), func(t *testing.T) {
			onRoute(t, route, nil, func(t *testing.T, r *rig) {
				o, data := r.start().obj, pattern(64, 0)
				ctx, cancel := context.WithCancel(context.Background())
				defer cancel()
				measure := func(oneway bool) (caller, callee int) {
					callee, caller = -fetch[int](r, o, opAllocations), -allocations()
					for range calls {
						must(t, smallCall(ctx, o, data, oneway))
					}
					caller += allocations()
					return caller, callee + fetch[int](r, o, opAllocations)
				}
				for _, oneway := range []bool{false, true} {
					// Pools and slabs must first grow to the backlog, which is up to the machine.
					must(t, retry(patience, func() error {
						if caller, callee := measure(oneway); caller > most || callee > most {
							return fmt.Errorf("%d calls (oneway: %v) made %d allocations in the caller and %d in the callee, want at most %d", calls, oneway, caller, callee, most)
						}
						return nil
					}))
				}
			}, bindertest.SeparateBroker())
		})
	}
}

func smallCall(ctx context.Context, o *binder.Object, data []byte, oneway bool) error {
	req := o.NewRequest()
	req.WriteBytes(data)
	if oneway {
		return o.Send(ctx, opEcho, req)
	}
	reply, err := o.Transact(ctx, opEcho, req)
	reply.Release()
	return err
}

// activity changes whenever a thread of one of the processes wakes or uses the CPU.
func activity(t *testing.T, pids ...int) (sum string) {
	switches := regexp.MustCompile(`(?m)^(State|\w*ctxt_switches):.*`)
	for _, pid := range pids {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
		wantEqual(t, "has threads", len(threads) > 0, true)
		for _, name := range threads {
			status, _ := os.ReadFile(name)
			for _, line := range switches.FindAllString(string(status), -1) {
				if sum += line; line == "State:\tR (running)" {
					return time.Now().String()
				}
			}
		}
	}
	return sum
}

// awaitQuiet waits until no thread of the processes has woken for a while.
func awaitQuiet(t *testing.T, quiet time.Duration, pids ...int) {
	t.Helper()
	eventually(t, "no thread woke for "+quiet.String(), true, func() bool {
		before := activity(t, pids...)
		time.Sleep(quiet)
		return activity(t, pids...) == before
	})
}

func TestIdleIsFree(t *testing.T) {
	test := func(t *testing.T, r *rig) {
		client, server := r.start(), r.start()
		r.do(client.obj, opCallBothWays, server.obj, 200)
		r.send(client.obj, opRelay, server.obj, opHold) // nor does waiting for a reply cost anything
		server.expect("holding")
		awaitQuiet(t, 250*time.Millisecond, r.Broker().PID(), client.PID(), server.PID())
		server.Post("go on")
	}
	eachRoute(t, test, bindertest.SeparateBroker())
	t.Run("lanes-that-retire", func(t *testing.T) {
		onRoute(t, 0, nil, test, bindertest.SeparateBroker(), bindertest.WithConfig(host.Config{Lanes: driver.Lanes{Idle: 50 * time.Millisecond}}))
	})
}
