package binder

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/gobinder/gobinder/internal/engine/session"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/report"
)

const closeGrace = 5 * time.Second

// Process is a connection to a broker. A program needs one. All methods may run at the same time.
type Process struct {
	options
	engine  *session.Process
	private bool // the broker is a private host, which cannot come back

	closing struct {
		sync.Mutex // orders a new session before or after the start of Shutdown
		context.Context
		begin context.CancelCauseFunc
	}
	dialing chan struct{} // holds a token while a goroutine reconnects
}

// processKey finds the Process in its callers' Lifetime.
type processKey struct{}

// Connect joins the broker at [DefaultSocket]. The context bounds only the handshake, and the wait
// that [WithWaitForBroker] asks for.
func Connect(ctx context.Context, opts ...Option) (*Process, error) {
	if !linux.Present {
		return nil, linux.Needed("binder: connecting to a broker")
	}
	o, err := newOptions(opts)
	if err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, fmt.Errorf("binder: %w", err)
	}
	if o.socket == "" {
		o.socket = DefaultSocket()
	}
	public := isPublic(o.socket)
	if o.invitation != nil {
		o.socket, public = "the socket of an invitation", false
	} else if o.socket, err = sockaddr.Resolve(o.socket); err != nil {
		return nil, fmt.Errorf("binder: %w", err)
	}
	p := &Process{options: o, private: o.invitation != nil || sockaddr.IsPrivate(o.socket), dialing: make(chan struct{}, 1)}
	p.closing.Context, p.closing.begin = context.WithCancelCause(context.Background())
	p.engine = session.NewProcess(context.WithValue(context.Background(), processKey{}, p), session.Config{
		Address: o.socket, PublicAddress: public, Workers: o.workers, MaxParcel: o.maxParcel,
		NoLanes: o.noLanes, Spin: o.spin, Log: o.log, Errors: forEngine{}, Entries: forEngine{p},
		Around: o.server.around(), Invitation: o.invitation,
	})
	if o.wait && !p.private {
		err = p.redial(ctx, mayBeStarting)
	} else {
		err = p.dial(ctx)
	}
	if err != nil {
		return nil, err
	}
	if p.private {
		go p.endWithHost()
	}
	return p, nil
}

// Reconnect returns at once while the connection is up. After [ErrBrokerGone] it tries until a new
// broker answers. Proxies from the old one stay dead; local objects can be sent again. Package
// servicemanager calls it by itself.
//
// A private host has no successor: once it has gone, Reconnect fails at once, with an error that
// matches both ErrBrokerGone and [ErrClosed].
func (p *Process) Reconnect(ctx context.Context) error {
	if p.closing.Err() != nil {
		return context.Cause(p.closing.Context)
	}
	if p.private {
		return privateHostError(p.engine.Session().Err())
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(p.closing.Context, func() { cancel(ErrClosed) })()
	select {
	case p.dialing <- struct{}{}:
		defer func() { <-p.dialing }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if p.engine.Session().Err() == nil {
		return nil
	}
	return p.redial(ctx, func(err error) bool { return !errors.Is(err, ErrClosed) })
}

// Shutdown refuses new calls, in both directions, and waits for those in flight; handlers that are
// running may still make calls. Then it frees everything but the memory of replies not yet released.
// If ctx ends first, it cancels the handlers, does the same and returns the context's error.
//
// A handler that wants to shut its own process down must do so on another goroutine.
func (p *Process) Shutdown(ctx context.Context) error {
	p.closing.Lock()
	p.closing.begin(ErrClosed)
	p.closing.Unlock()
	return p.engine.Shutdown(ctx)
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

// Done is closed as soon as Shutdown or Close is called. It is also closed when the broker was a
// private host (see package host) and has gone, once the calls that this process had accepted have run
// or none has finished for five seconds.
func (p *Process) Done() <-chan struct{} { return p.closing.Done() }

// Logger returns the logger that [WithLogger] set.
func (p *Process) Logger() *slog.Logger { return p.log }

// ContextManager returns the object at handle 0, which every process may call: normally the service
// manager. It dies with the broker.
func (p *Process) ContextManager() *Object {
	return p.adopt((*Object)(p.engine.Session().ContextManager()))
}

// BecomeContextManager puts a local object at handle 0. Only the broker's user and root may, and only
// while there is none.
func (p *Process) BecomeContextManager(ctx context.Context, obj *Object) error {
	if obj.Handler() == nil {
		return fmt.Errorf("%w: the context manager must be a local object", ErrIllegalArgument)
	}
	return p.engine.Session().BecomeContextManager(ctx, obj.inner())
}

// Report returns the broker's state. Only the broker's user and root may ask.
func (p *Process) Report(ctx context.Context) (*report.Snapshot, error) {
	reply, err := p.engine.Session().Report(ctx)
	if errors.Is(err, ErrSecurity) {
		return nil, fmt.Errorf("%w: only the broker's user and root may see its reports", ErrSecurity)
	}
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	snapshot := new(report.Snapshot)
	return snapshot, json.Unmarshal(reply.Contents().Data, snapshot)
}

// HasPermission asks the context manager whether who holds a named permission. In a handler,
// [CheckPermission] is shorter. The call leaves out the metadata of ctx.
func (p *Process) HasPermission(ctx context.Context, who Identity, permission string) (held bool, err error) {
	if who.Anonymous() { // which an older context manager would take for one of everyone
		return false, nil
	}
	manager := p.ContextManager()
	req := manager.NewRequest()
	who.WriteParcel(req)
	req.WriteString(permission)
	return ask(WithoutMetadata(ctx), manager, permissionCode, req, (*parcel.Parcel).ReadBool)
}
