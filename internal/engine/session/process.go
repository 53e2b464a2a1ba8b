// Package session is one connection to one broker. It joins the other parts of the engine: it sends each
// call by its route, and hands each of the broker's messages to the part that it concerns.
//
// Each part owns its locks, and they are taken in this order: the session's reading of the broker, a
// lane's server, an object's line, the scheduler, a table of calls, the table of references, and last
// the rest, under which no other part is called.
package session

import (
	"context"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/sched"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/internal/wire"
)

// Config is what the user has chosen, and what package binder provides.
type Config struct {
	Address            string
	PublicAddress      bool // see uplink.Config
	Invitation         *os.File
	Workers, MaxParcel int
	NoLanes            bool
	Spin               time.Duration
	Log                *slog.Logger
	Errors             fault.Maker
	Entries            object.Entries
	Around             object.Around
}

// A Process is what a binder.Process keeps from one session to the next: its workers, and their limit.
type Process struct {
	config Config
	host   serve.Host
	closer closer.Closer
	latest atomic.Pointer[Session]

	lifetime context.Context // ends when Shutdown stops waiting for handlers
	end      context.CancelFunc
	draining atomic.Bool
	progress chan struct{} // while draining: something has finished
}

// NewProcess returns a process with no session. The contexts of its calls' peers derive from base.
func NewProcess(base context.Context, c Config) *Process {
	p := &Process{config: c, progress: make(chan struct{}, 1)}
	p.lifetime, p.end = context.WithCancel(base)
	p.host.Scheduler, p.host.Errors, p.host.Log = sched.New(c.Workers), c.Errors, logqueue.New(c.Log)
	p.host.Around = c.Around
	p.host.Crew = attend.New(attend.ThisMachine(c.Spin), p.report)
	return p
}

// Session returns the latest session, which may have ended.
func (p *Process) Session() *Session { return p.latest.Load() }

// report tells the broker's reports of the load.
func (p *Process) report() {
	s := p.latest.Load()
	if !s.link.Memory.TryHold() {
		return
	}
	defer s.link.Memory.Release()
	for status := s.link.Status; ; {
		running, others := p.host.Scheduler.Load()
		if atomic.LoadUint32(&status.Running) == uint32(running) && atomic.LoadUint32(&status.Queued) == uint32(others) {
			return
		}
		atomic.StoreUint32(&status.Running, uint32(running))
		atomic.StoreUint32(&status.Queued, uint32(others))
	}
}

// Shutdown is binder.Process's. No session may start once it has been called.
func (p *Process) Shutdown(ctx context.Context) error {
	s := p.latest.Load()
	err := p.drain(ctx, s)
	s.link.Stop(fault.ErrClosed)
	p.end()
	s.end()
	s.watching.Wait()
	if err == nil {
		p.host.Crew.Wait()
		p.closer.Wait()
	}
	p.host.Log.Flush()
	return err
}

// drain waits until no call is in flight, of any session, and the broker has been told all there is.
func (p *Process) drain(ctx context.Context, s *Session) error {
	p.draining.Store(true)
	p.host.Scheduler.OnIdle(p.madeProgress)
	if s.refs.Exporting() {
		// The broker may hold accepted calls that the ring had no room for. If it fails, so does the session.
		s.command(ctx, &wire.Message{Op: wire.OpSync})
	}
	s.takeAll() // what is in the rings was accepted, and still runs
	p.host.Refusing.Store(true)
	defer p.madeProgress() // for another goroutine that drains
	// A handler may start a call before it ends, and a call may bring one back before it ends.
	for p.host.Scheduler.Busy() || s.busy() || p.host.Scheduler.Busy() {
		select {
		case <-p.progress:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (p *Process) madeProgress() {
	if p.draining.Load() {
		select {
		case p.progress <- struct{}{}:
		default:
		}
	}
}
