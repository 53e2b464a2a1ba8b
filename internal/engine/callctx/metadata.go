package callctx

import (
	"context"
	"fmt"

	"github.com/gobinder/gobinder/internal/wire"
)

// A carrier is a context with metadata. It answers to callKey in the place of the call that it belongs
// to, so that one search finds both, and a Context needs no room for what most calls lack.
type carrier struct {
	context.Context
	call     *Context // or nil
	metadata wire.Metadata
}

// Value implements context.Context.
func (c *carrier) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// String leaves out the metadata, which may be secret or a peer's.
func (c *carrier) String() string {
	if parent, ok := c.Context.(fmt.Stringer); ok {
		return parent.String() + ".WithMetadata"
	}
	return fmt.Sprintf("%T.WithMetadata", c.Context)
}

// AfterFunc keeps what Context.AfterFunc saves.
func (c *carrier) AfterFunc(f func()) (stop func() bool) { return context.AfterFunc(c.Context, f) }

// Carrying returns the context for the handler of a call that came with m.
func (c *Context) Carrying(m wire.Metadata) context.Context { return &carrier{c, c, m} }

// find returns the call that ctx belongs to, if any, and its metadata.
func find(ctx context.Context) (*Context, wire.Metadata) {
	switch c := ctx.Value(callKey{}).(type) {
	case *Context:
		return c, ""
	case *carrier:
		return c.call, c.metadata
	}
	return nil, ""
}

// Outgoing returns what [Running] and [Metadata] do, for the price of one.
func Outgoing(ctx context.Context) (running *Context, m wire.Metadata) {
	if running, m = find(ctx); running != nil && running.word.Load()&over != 0 {
		return nil, m
	}
	return running, m
}

// Metadata returns that of ctx, even after its call is over.
func Metadata(ctx context.Context) wire.Metadata {
	_, m := find(ctx)
	return m
}

// WithMetadata returns a context that has m in the place of ctx's metadata, and belongs to the same call.
func WithMetadata(ctx context.Context, m wire.Metadata) context.Context {
	call, old := find(ctx)
	if m == old {
		return ctx
	}
	if c, ok := ctx.(*carrier); ok { // so that a row of changes makes no row of contexts
		ctx = c.Context
	}
	return &carrier{ctx, call, m}
}
