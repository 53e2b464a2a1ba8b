// Package object is what stands behind a binder.Object: a local server, or a target that some
// transport reaches.
package object

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/sched"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// An Object has a Local or a Target. Package binder defines its own Object as this type, so the fields
// are hidden.
type Object struct {
	local  *Local
	target Target
	// attached is package binder's: what it keeps with few objects, and looks for at each call.
	attached atomic.Value
}

// A Target is another process's object, as a transport offers it.
type Target interface {
	// NewRequest returns an empty parcel in memory from which the transport can send it.
	NewRequest() *parcel.Parcel
	// Call takes over req, which has no error. A oneway call has no reply.
	Call(ctx context.Context, code uint32, req *parcel.Parcel, flags wire.Flags) (*parcel.Parcel, error)
	// Life says whether the target can be called, and tells of its end.
	Life() *Life
	// Release gives up this process's reference.
	Release()
}

// NewProxy returns an object that calls t.
func NewProxy(t Target) *Object { return &Object{target: t} }

// Local returns nil unless o is this process's own.
func (o *Object) Local() *Local {
	if o == nil {
		return nil
	}
	return o.local
}

// Target returns nil unless o is a proxy.
func (o *Object) Target() Target {
	if o == nil {
		return nil
	}
	return o.target
}

// Attach keeps v with o, unless something is kept already.
func (o *Object) Attach(v any) { o.attached.CompareAndSwap(nil, v) }

// Attached returns what Attach has kept, or nil.
func (o *Object) Attached() any {
	if o == nil {
		return nil
	}
	return o.attached.Load()
}

// Entries converts between objects and what stands for them in a parcel, a type of package binder's.
type Entries interface {
	Wrap(*Object) parcel.Object
	// Unwrap returns nil for what is no object.
	Unwrap(parcel.Object) *Object
}

// A Server is the code behind a local object.
type Server interface {
	Serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) error
	// NeedsWorker reports whether a call runs code that may block. The others never queue, so that a
	// process with every worker busy still answers a ping.
	NeedsWorker(code uint32) bool
	// Unreferenced says that the last other process has let go. It must not wait.
	Unreferenced()
}

// An Around is called in place of s.Serve, in a process that has server interceptors.
type Around func(ctx context.Context, s Server, code uint32, req, reply *parcel.Parcel) error

// A Local is an object of this process. Its exported fields do not change once it is in use.
type Local struct {
	Server     Server
	Descriptor string
	// Origin is the proxy that it passes its calls on to, if it is a forwarder. It dies with that.
	Origin *Object

	RefuseLanes, RefuseFiles, TrustViews, OwnGoroutine bool
	// Stability is Android's level, which only RPC Binder sends. 0 is the default.
	Stability int32

	// Line is the object's, not a connection's, so that order holds across all of them.
	Line sched.Line

	id      uint64
	mu      sync.Mutex
	exports int // connections on which others can reach it
}

// LocalFlags is the key, in the context of a call from this process to a forwarder, of the call's wire.Flags.
type LocalFlags struct{}

var lastID atomic.Uint64

// NewLocal returns the object for l.
func NewLocal(l *Local) *Object {
	l.id = lastID.Add(1)
	return &Object{local: l}
}

// ID returns the object's number on every connection. Numbers are never reused.
func (l *Local) ID() uint64 { return l.id }

// Export counts one more connection on which others can reach l.
func (l *Local) Export() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.exports++
}

// Unexport undoes Export.
func (l *Local) Unexport() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.exports--; l.exports == 0 {
		l.Server.Unreferenced()
	}
}
