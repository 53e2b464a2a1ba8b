package binder

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/report"
)

const (
	closeGrace       = 5 * time.Second
	firstRetry       = 5 * time.Millisecond
	longestRetryWait = 500 * time.Millisecond
)

// Process is a connection to a broker. A program needs one. All methods may run at the same time.
type Process struct {
	options
	session atomic.Pointer[session] // the latest, which may have ended

	closing struct {
		sync.Mutex // orders a new session before or after the start of Shutdown
		context.Context
		begin context.CancelFunc
	}
	// lifetime ends when Shutdown stops waiting for handlers.
	lifetime context.Context
	end      context.CancelFunc
	dialing  chan struct{} // holds a token while a goroutine reconnects
}

// Connect joins the broker at [DefaultSocket]. The context bounds only the handshake.
func Connect(ctx context.Context, opts ...Option) (*Process, error) {
	o, err := newOptions(opts)
	if err != nil {
		return nil, err
	}
	if o.socket == "" {
		o.socket = DefaultSocket()
	}
	p := &Process{options: o, dialing: make(chan struct{}, 1)}
	p.closing.Context, p.closing.begin = context.WithCancel(context.Background())
	p.lifetime, p.end = context.WithCancel(context.Background())
	s, err := p.dial(ctx)
	if err != nil {
		return nil, err
	}
	p.session.Store(s)
	return p, nil
}

// Reconnect returns at once while the connection is up. After [ErrBrokerGone] it tries until a new
// broker answers. Proxies from the old one stay dead; local objects can be sent again. Package
// servicemanager calls it by itself.
func (p *Process) Reconnect(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(p.closing.Context, func() { cancel(ErrClosed) })()
	select {
	case p.dialing <- struct{}{}:
		defer func() { <-p.dialing }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	for wait := firstRetry; ; wait = min(2*wait, longestRetryWait) {
		if p.closing.Err() != nil {
			return ErrClosed
		}
		if p.session.Load().failure() == nil {
			return nil
		}
		s, err := p.dial(ctx)
		if err == nil {
			return p.adopt(s)
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return fmt.Errorf("%w (last attempt: %w)", context.Cause(ctx), err)
		}
	}
}

func (p *Process) adopt(s *session) error {
	p.closing.Lock()
	defer p.closing.Unlock()
	if p.closing.Err() != nil {
		s.close()
		return ErrClosed
	}
	p.session.Store(s)
	return nil
}

// Shutdown refuses new calls, in both directions, and waits for those in flight; handlers that are
// running may still make calls. Then it frees everything but the memory of replies not yet released.
// If ctx ends first, it cancels the handlers, does the same and returns the context's error.
//
// A handler that wants to shut its own process down must do so on another goroutine.
func (p *Process) Shutdown(ctx context.Context) error {
	p.closing.Lock()
	p.closing.begin()
	p.closing.Unlock()
	s := p.session.Load()
	err := s.drain(ctx)
	s.close()
	p.end()
	if err == nil {
		s.dispatcher.workers.Wait()
	}
	return err
}

// Close is Shutdown with five seconds for the calls in flight.
func (p *Process) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	if err := p.Shutdown(ctx); err != nil {
		return fmt.Errorf("binder: calls were still in flight after %v: %w", closeGrace, err)
	}
	return nil
}

// Done is closed as soon as Shutdown or Close is called.
func (p *Process) Done() <-chan struct{} { return p.closing.Done() }

// Logger returns the logger that [WithLogger] set.
func (p *Process) Logger() *slog.Logger { return p.log }

// ContextManager returns the object at handle 0, which every process may call: normally the service
// manager. It dies with the broker.
func (p *Process) ContextManager() *Object {
	s := p.session.Load()
	if own := s.context.Load(); own != nil {
		return own
	}
	return s.handles.contextManager()
}

// BecomeContextManager puts a local object at handle 0. Only the broker's user and root may, and only
// while there is none.
func (p *Process) BecomeContextManager(ctx context.Context, obj *Object) error {
	if obj.Handler() == nil {
		return fmt.Errorf("%w: the context manager must be a local object", ErrIllegalArgument)
	}
	s := p.session.Load()
	a := s.command(ctx, &wire.Message{Op: wire.OpClaimContext}, obj)
	if a.err == nil {
		s.context.Store(obj)
	}
	return a.err
}

// Report returns the broker's state. Only the broker's user and root may ask.
func (p *Process) Report(ctx context.Context) (*report.Snapshot, error) {
	a := p.session.Load().command(ctx, &wire.Message{Op: wire.OpReport})
	if errors.Is(a.err, ErrSecurity) {
		return nil, fmt.Errorf("%w: only the broker's user and root may see its reports", ErrSecurity)
	}
	reply, err := a.result()
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	snapshot := new(report.Snapshot)
	return snapshot, json.Unmarshal(reply.Contents().Data, snapshot)
}

// HasPermission asks the context manager whether who holds a named permission. In a handler,
// [CheckPermission] is shorter.
func (p *Process) HasPermission(ctx context.Context, who Identity, permission string) (held bool, err error) {
	manager := p.ContextManager()
	req := manager.NewRequest()
	who.WriteParcel(req)
	req.WriteString(permission)
	return ask(ctx, manager, permissionCode, req, (*parcel.Parcel).ReadBool)
}
