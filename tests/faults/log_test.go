//go:build linux

package faults

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// stall blocks every write to the log until the function that it returns is called.
func (l *logBook) stall() (resume func()) {
	l.mu.Lock()
	return l.mu.Unlock
}

func TestAStalledLogHoldsUpNoCall(t *testing.T) {
	config := host.Config{BufferSize: 64 << 10}
	causes := map[string]func(*testing.T, *rig){
		"flood a receiver": func(t *testing.T, r *rig) {
			p, service := r.raw(t)
			for range 64 {
				p.Start(wire.Message{Target: service, Code: stallCode, Flags: wire.Oneway})
			}
			watch.Becomes(t, "floods", 1, func() uint64 { return r.stats().Floods })
		},
		"cut off": func(t *testing.T, r *rig) {
			p, _ := r.raw(t)
			p.Post(wire.Message{Op: 200})
			p.AwaitHangUp()
		},
		"connection refused": func(t *testing.T, r *rig) {
			conn := must(net.Dial("unixpacket", r.Socket()))(t)
			defer conn.Close()
			must(conn.Write([]byte("no hello")))(t)
			must(conn.Read(make([]byte, 1024)))(t)
		},
		"name added": func(t *testing.T, r *rig) {
			for range 1100 { // more than the manager has workers, and the queue room
				check(t, servicemanager.New(r.Process()).Add(r.ctx, "again", binder.NewObject("", nil)))
			}
		},
	}
	for message, cause := range causes {
		t.Run(message, func(t *testing.T) {
			r := newRig(t, bindertest.Brokered, config)
			func() {
				defer r.log.stall()()
				cause(t, r)
				check(t, echo(r.ctx, r.find("service"), 0, 1))
			}()
			r.log.expect(t, message)
		})
	}
}

func init() {
	bindertest.Register("stalled logger", func(ctx context.Context, self *bindertest.Self) error {
		log, s := new(logBook), &service{self: self}
		log.stall()
		failing := binder.HandlerFunc(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
			switch code {
			case blockCode:
				panic("at a caller's wish")
			case stallCode:
				return errors.New("a oneway call's failure")
			case resumeCode:
				self.Post("reached")
				return nil
			}
			return s.ServeBinder(ctx, code, req, reply)
		})
		return self.Serve(ctx, "stalled", binder.NewObject("faults.IService", failing),
			binder.WithLogger(slog.New(slog.NewTextHandler(log, nil))), binder.WithMaxWorkers(1))
	})
}

func TestAServersStalledLogHoldsUpNoCall(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		child := r.Start("stalled logger")
		service := r.warm(r.Service("stalled"))
		for range 3 {
			if err := call(r.ctx, service, blockCode, nil); err == nil || r.ctx.Err() != nil {
				t.Fatalf("a call that panics: %v", err)
			}
			check(t, service.Send(r.ctx, stallCode, nil))
		}
		check(t, service.Send(r.ctx, resumeCode, nil))
		equal(t, "the oneway call behind them", child.Next(), "reached")
		check(t, echo(r.ctx, service, 0, 1))
	})
}
