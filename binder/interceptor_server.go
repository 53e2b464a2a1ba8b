package binder

import (
	"context"

	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/methods"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// runsUserCode reports whether a call may block. Only those do interceptors see, since the others are
// answered even when every worker is busy.
func runsUserCode(code uint32) bool { return code <= LastCall || code == dumpCode }

func (l *local) methods() *methods.Table {
	t := l.names.Load()
	if t == nil {
		t = methods.Own(l.core.Descriptor, l.description)
		l.names.Store(t)
	}
	return t
}

// serveThrough is serve inside the interceptors of a process, and those of the object.
func (l *local) serveThrough(ctx context.Context, outer []Interceptor, code uint32, flags wire.Flags, req, reply *parcel.Parcel) error {
	if len(outer)+len(l.interceptors) == 0 || !runsUserCode(code) {
		return l.serve(ctx, code, req, reply)
	}
	c := newChain(chain{outer: outer, inner: l.interceptors, end: (*chain).serve, object: l.self, code: code, flags: flags, req: req, reply: reply})
	defer c.free()
	request, _ := req.Flat()
	c.describe(true, l.methods(), request[len(request)-req.Remaining():])
	return c.run(ctx)
}

// serve is the end of a server's chain.
func (c *chain) serve(ctx context.Context) error {
	if err := c.object.local().serve(ctx, c.code, c.req, c.reply); err != nil || c.oneway() {
		return err
	}
	return c.replied()
}

// serveRemote is serveThrough for a call from another process.
func (l *local) serveRemote(ctx context.Context, outer []Interceptor, code uint32, req, reply *parcel.Parcel) error {
	var flags wire.Flags
	if call := callctx.Running(ctx); call != nil && call.IsOneway() {
		flags = wire.Oneway
	}
	return l.serveThrough(ctx, outer, code, flags, req, reply)
}

// serverInterceptors are those of a process.
type serverInterceptors []Interceptor

// around returns what the engine is to call in place of Serve, or nil.
func (list serverInterceptors) around() object.Around {
	if len(list) == 0 {
		return nil
	}
	return func(ctx context.Context, s object.Server, code uint32, req, reply *parcel.Parcel) error {
		return rehearsed((*local)(s.(*server)).serveRemote(ctx, list, code, req, reply))
	}
}

// A guarded is the Handler of an object that has interceptors. It hides the real one, which a generated
// proxy would call directly.
type guarded local

func (g *guarded) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	return (*local)(g).serveThrough(ctx, nil, code, 0, req, reply)
}
