// Package forward makes stand-ins: local objects that pass their calls on to a proxy, whatever connections
// the two lie on.
//
// It trusts neither side. No data becomes an object, and no call gets this process's identity unasked.
package forward

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/gobinder/gobinder/aidl/schema"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/session"
)

func inner(o *binder.Object) *object.Object { return (*object.Object)(o) }

// current returns o, unless that outlasts restarts, as a plugin's object does. Then it is the proxy of this moment:
// what a stand-in has learned of one process and told of its death does not hold for the next.
func current(o *binder.Object) *binder.Object { return (*binder.Object)(object.Binder.Unwrap(o)) }

// Origin returns the proxy that o stands in for, or else o.
func Origin(o *binder.Object) *binder.Object {
	if local := inner(o).Local(); local != nil && local.Origin != nil {
		return (*binder.Object)(local.Origin)
	}
	return o
}

// Options are what the user has chosen.
type Options struct {
	LendIdentity bool
	Interfaces   []*schema.Interface
}

// A family is the stand-in that the user asked for, and all that its calls bring forth.
type family struct {
	flags   wire.Flags                   // of every call
	trusted owner                        // whose descriptions are believed
	given   map[string]*schema.Interface // by descriptor

	mu sync.Mutex
	// standIns, by their origins, keeps neither alive. Connections hold a stand-in, and it holds its origin.
	standIns map[weak.Pointer[binder.Object]]weak.Pointer[binder.Object]
	letGo    chan struct{} // unless it is nil, is closed when a stand-in loses its last holder
}

// An owner is a session's peer, or one process of a broker.
type owner struct {
	connection *object.Group
	process    uint64
}

func ownerOf(t object.Target) owner {
	o := owner{connection: t.Life().Group}
	if brokered, ok := t.(interface{ Process() uint64 }); ok {
		o.process = brokered.Process()
	}
	return o
}

// New returns a stand-in for o, or o itself if that is no proxy.
func New(o *binder.Object, opts Options) *binder.Object {
	o = current(o)
	target := inner(o).Target()
	if target == nil {
		return o
	}
	f := &family{
		flags: wire.Anonymous, trusted: ownerOf(target), given: map[string]*schema.Interface{},
		standIns: map[weak.Pointer[binder.Object]]weak.Pointer[binder.Object]{},
	}
	if opts.LendIdentity {
		f.flags = 0
	}
	for _, in := range opts.Interfaces {
		f.given[in.Descriptor] = in
	}
	return f.standIn(o)
}

func (f *family) standIn(origin *binder.Object) *binder.Object {
	key := weak.Make(origin)
	f.mu.Lock()
	defer f.mu.Unlock()
	o := f.standIns[key].Value()
	if o == nil {
		o = binder.NewObject("", &relay{family: f, origin: origin, target: inner(origin).Target()}, binder.OnUnreferenced(f.unreferenced))
		local := inner(o).Local()
		local.Origin, local.Drain, local.Stability = inner(origin), f.drain, session.Stability(origin)
		f.standIns[key] = weak.Make(o)
		runtime.AddCleanup(o, f.forget, key)
	}
	return o
}

func (f *family) unreferenced() {
	collect.Soon() // other code may hold the origin too, so only the collector can release it
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.letGo != nil {
		close(f.letGo)
		f.letGo = nil
	}
}

func (f *family) drain(ctx context.Context, proxies *object.Group) {
	for letGo := f.held(proxies); letGo != nil; letGo = f.held(proxies) {
		select {
		case <-letGo:
		case <-ctx.Done():
			return
		}
	}
}

// held returns nil unless others hold a stand-in for one of the proxies, and else what to wait for.
func (f *family) held(proxies *object.Group) <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, standIn := range f.standIns {
		if l := inner(standIn.Value()).Local(); l != nil && l.Origin.Target().Life().Group == proxies && l.Exported() {
			if f.letGo == nil {
				f.letGo = make(chan struct{})
			}
			return f.letGo
		}
	}
	return nil
}

func (f *family) forget(key weak.Pointer[binder.Object]) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.standIns[key].Value() == nil {
		delete(f.standIns, key)
	}
}

// sendable returns what goes in the place of o, on the connection that has those proxies.
func (f *family) sendable(o *binder.Object, proxies *object.Group) *binder.Object {
	o = current(o)
	if t := inner(o).Target(); t != nil && t.Life().Group != proxies {
		return f.standIn(o)
	}
	if l := inner(o).Local(); l != nil && l.Origin != nil && l.Origin.Target().Life().Group == proxies {
		return (*binder.Object)(l.Origin) // it is going home
	}
	return o
}

// A relay is the handler of a stand-in. It gets the built-in codes too.
type relay struct {
	*family
	origin    *binder.Object
	target    object.Target
	described atomic.Pointer[schema.Interface] // nil until the origin has been asked
}

func (r *relay) isTrusted() bool { return ownerOf(r.target) == r.trusted }

// ServeBinder implements binder.Handler.
func (r *relay) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	if code == descriptionCode && req.Len() > 0 && !r.isTrusted() { // another forwarder asks; see crossing.types
		reply.WriteString8("")
		return nil
	}
	var flags wire.Flags
	_, fromOutside := reply.Memory().(object.Bound)
	if !fromOutside { // so ctx belongs to some other call, if to any
		flags, _ = ctx.Value(object.LocalFlags{}).(wire.Flags)
	} else if call := callctx.Running(ctx); call != nil && call.IsOneway() {
		flags = wire.Oneway
	}
	err := r.pass(ctx, code, req, reply, flags|r.flags)
	if err == nil || !fromOutside {
		return err
	}
	if r.target.Life().Err() != nil || fault.IsDeath(err) {
		err = fmt.Errorf("%w, behind a forwarder", binder.ErrDeadObject) // also if it is only the way to it that has gone
	}
	return fault.Relayed{Err: err}
}

func (r *relay) pass(ctx context.Context, code uint32, req, reply *parcel.Parcel, flags wire.Flags) error {
	c, out := crossing{relay: r, ctx: ctx, code: code}, r.target.NewRequest()
	if err := c.move(out, req); err != nil {
		out.Release()
		return err
	}
	answer, err := object.Binder.Call(ctx, inner(r.origin), code, out, flags)
	if err != nil || flags&wire.Oneway != 0 {
		return err
	}
	defer answer.Release()
	c.isReply = true
	return c.move(reply, answer)
}
