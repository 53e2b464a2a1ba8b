package binder

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/methods"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// local is an object of this process.
type local struct {
	core    object.Local
	self    *Object
	handler Handler

	onUnreferenced func()
	description    string
	dump           dumpFunc
	permissions    func(Identity, string) bool
	interceptors   []Interceptor
	names          atomic.Pointer[methods.Table] // made when an interceptor first needs it

	mu   sync.Mutex
	weak *Object
}

// NewObject returns a local object. The descriptor names its interface. Other processes can call it
// once it has been sent to them in a parcel, and it lives while any of them holds it. With a nil
// handler it knows no code, and can still serve as a token that cannot be forged.
func NewObject(descriptor string, h Handler, opts ...ObjectOption) *Object {
	if h == nil {
		h = HandlerFunc(func(_ context.Context, code uint32, _, _ *parcel.Parcel) error { return unknownCode(code) })
	}
	l := &local{handler: h}
	l.core.Descriptor, l.core.Server = descriptor, (*server)(l)
	for _, apply := range opts {
		apply(l)
	}
	l.self = (*Object)(object.NewLocal(&l.core))
	return l.self
}

func unknownCode(code uint32) error { return fmt.Errorf("%w %#x", ErrUnknownTransaction, code) }

// local returns nil unless o is this process's own.
func (o *Object) local() *local {
	if core := o.inner().Local(); core != nil {
		return (*local)(core.Server.(*server))
	}
	return nil
}

// Handler returns the handler of a local object, and nil for a proxy. If the object has interceptors, it
// returns a handler that runs those of [WithInterceptors] around the real one.
func (o *Object) Handler() Handler {
	switch l := o.local(); {
	case l == nil:
		return nil
	case len(l.interceptors)+len(o.clientSide().ofObject()) > 0:
		return (*guarded)(l)
	default:
		return l.handler
	}
}

// call is a call from this process.
func (l *local) call(ctx context.Context, code uint32, req *parcel.Parcel, flags wire.Flags) (result *parcel.Parcel, err error) {
	req.Rewind()
	if l.core.Origin != nil {
		ctx = context.WithValue(ctx, object.LocalFlags{}, flags)
	}
	reply := parcel.New()
	defer func() { // also after a panic
		if req.Release(); result == nil {
			reply.Release()
		}
	}()
	if err := l.serveThrough(ctx, nil, code, flags, req, reply); err != nil || flags&wire.Oneway != 0 {
		return nil, LocalError(err)
	}
	return reply, nil
}

func (l *local) serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) (err error) {
	if code > LastCall && l.core.Origin == nil {
		err = l.serveBuiltIn(ctx, code, req, reply)
	} else {
		err = l.handler.ServeBinder(ctx, code, req, reply)
	}
	if err != nil {
		return err
	}
	// A handler may pass its request on, which releases it.
	if err = req.Err(); err != nil && err != parcel.ErrReleased { //nolint:errorlint // never wrapped
		return err
	}
	return reply.Err()
}

// A server is a local object as the engine sees it.
type server local

func (s *server) Serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	if len(s.interceptors) > 0 {
		return rehearsed((*local)(s).serveRemote(ctx, nil, code, req, reply))
	}
	return rehearsed((*local)(s).serve(ctx, code, req, reply))
}

// rehearsed returns err. Its methods are the handler's code too, so they are to panic here if they will.
func rehearsed(err error) error {
	if err != nil {
		_, _ = exceptionFor(err), namesFor(err)
	}
	return err
}

func (s *server) NeedsWorker(code uint32) bool { return runsUserCode(code) || s.core.Origin != nil }

func (s *server) Unreferenced() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.weak = nil; s.onUnreferenced != nil {
		go s.onUnreferenced()
	}
}
