//go:build linux

package binder_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/ringbuf"
)

// A gate keeps a probe's handlers waiting.
var gate struct {
	sync.RWMutex
	shut atomic.Bool
	pipe [2]int // in blocking mode
}

var (
	opShutGate = define(func(context.Context, call) error {
		gate.Lock()
		gate.shut.Store(true)
		return unix.Pipe2(gate.pipe[:], unix.O_CLOEXEC)
	})

	// opOpenGate returns once nobody is at the gate.
	opOpenGate = define(func(context.Context, call) error {
		gate.shut.Store(false)
		err := unix.Close(gate.pipe[1])
		gate.Unlock()
		atGate.Lock()
		defer atGate.Unlock()
		return errors.Join(err, unix.Close(gate.pipe[0]))
	})

	// opBlock(how) posts "holding" and waits for the gate.
	opBlock = define(func(_ context.Context, c call) error {
		atGate.RLock()
		defer atGate.RUnlock()
		c.Post("holding")
		for how := read[string](c.req); gate.shut.Load(); {
			switch how {
			case "sleep":
				time.Sleep(50 * time.Millisecond)
			case "lock":
				gate.RLock()
				defer gate.RUnlock()
			case "system call":
				_, _ = unix.Read(gate.pipe[0], make([]byte, 1))
			}
		}
		return nil
	})
	atGate sync.RWMutex
)

func TestHandlersThatBlockAtFirstSightStopNobody(t *testing.T) {
	for _, cores := range []string{"1", "4"} {
		t.Run("GOMAXPROCS="+cores, func(t *testing.T) {
			eachRoute(t, func(t *testing.T, r *rig) {
				for _, how := range []string{"sleep", "lock", "system call"} {
					r.blockMany(r.startWith(bindertest.Env("GOMAXPROCS="+cores)), how)
				}
			})
		})
	}
}

func (r *rig) blockMany(p *remote, how string) {
	r.t.Helper()
	const batches, batch = 10, 20
	other := r.warm(r.find(r.Connect(), p))
	r.do(p.obj, opShutGate)
	for i := range batches {
		var objects []*binder.Object
		for range batch {
			objects = append(objects, fetch[*binder.Object](r, p.obj, opNew, plain))
		}
		if i == 0 {
			p.Stop() // so that the stream has no gap, however busy the machine
		}
		for _, o := range objects {
			r.send(p.obj, opNothing)
			r.send(p.obj, opNothing)
			r.send(o, opBlock, how)
		}
		p.Continue()
		r.do(other, opNothing)
		for range objects {
			p.expect("holding")
		}
	}
	r.do(other, opOpenGate)
}

// One sleep watches sixteen rings, so these clients need several sleepers.
func TestNoWakeUpIsLostAmongManyLanes(t *testing.T) {
	eachWait(t, func(t *testing.T, r *rig) {
		const clients = 36
		p := r.start()
		var proxies []*binder.Object
		for range clients {
			proxies = append(proxies, r.find(r.Connect(binder.WithSpin(0)), p))
		}
		if r.route == bindertest.Lanes && ringbuf.MaxRings() > clients+1 {
			for _, o := range proxies {
				r.warm(o)
			}
			wantEqual(t, "lanes", r.lanesWith(p), clients+1)
		}
		for i := range 400 {
			o := proxies[i*7%clients]
			if i%20 == 0 { // its sleeper is taken, and another must stand in
				wait := p.hold(r.ctx, o)
				r.do(proxies[(i*7+1)%clients], opNothing)
				p.Post("go on")
				must(t, wait())
			}
			dawdle(i * 13 % 200)
			r.do(o, opDawdle, i*11%60)
		}
	}, smallBuffers())
}
