package binder

import (
	"context"
	"fmt"
	"sync"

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

// Handler returns the handler of a local object, and nil for a proxy.
func (o *Object) Handler() Handler {
	if l := o.local(); l != nil {
		return l.handler
	}
	return nil
}

// call is a call from this process.
func (l *local) call(ctx context.Context, code uint32, req *parcel.Parcel, flags wire.Flags) (*parcel.Parcel, error) {
	defer req.Release()
	req.Rewind()
	if l.core.Origin != nil {
		ctx = context.WithValue(ctx, object.LocalFlags{}, flags)
	}
	reply := parcel.New()
	err := l.serve(ctx, code, req, reply)
	if err != nil || flags&wire.Oneway != 0 {
		reply.Release()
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
	err := (*local)(s).serve(ctx, code, req, reply)
	if err != nil {
		// An error's methods are the handler's code too, so let them panic here if they will.
		_, _ = exceptionFor(err), namesFor(err)
	}
	return err
}

func (s *server) NeedsWorker(code uint32) bool {
	return code <= LastCall || code == dumpCode || s.core.Origin != nil
}

func (s *server) Unreferenced() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.weak = nil; s.onUnreferenced != nil {
		go s.onUnreferenced()
	}
}
