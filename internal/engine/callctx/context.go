// Package callctx is the context that a handler gets: its caller, its deadline, its metadata, and the
// chain of calls that it belongs to.
package callctx

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/blobmem"
)

// A Peer is another process, as a caller. It never changes.
type Peer struct {
	ID       uint64 // the broker's number for it
	PID      int
	UID, GID uint32
	Groups   string // packed
	SameUser bool   // as the process that it calls
	// Lifetime is that of the process that it calls, and of the contexts of its oneway calls.
	Lifetime context.Context
	// NewBlob returns a blob for a reply to it.
	NewBlob func(size int) (*blobmem.Blob, error)
}

// A Context is that of one call. It is never reused, so one kept past its call cannot show another
// caller. What only waiting needs is made on first use.
type Context struct {
	caller *Peer
	chain  uint64
	// word holds the flags below, and above them the deadline as time since epoch, or 0. Sharing it
	// keeps a context small, and so collections few in a busy server.
	word  atomic.Uint64
	watch atomic.Pointer[watch]
}

const (
	canceled = 1 << iota
	expired
	over     // the handler has returned
	returned // and that is what ended the context
	oneway
	ended     = canceled | expired
	flagsMask = 2*oneway - 1
)

var epoch = time.Now()

// A Slab hands out contexts, and allocates them many at a time. The zero value is ready.
type Slab struct{ unused []Context }

func (s *Slab) next(caller *Peer) *Context {
	if len(s.unused) == 0 {
		s.unused = make([]Context, 64)
	}
	c := &s.unused[0]
	s.unused, c.caller = s.unused[1:], caller
	return c
}

// TwoWay returns the context of a two-way call. The zero deadline is none.
func (s *Slab) TwoWay(caller *Peer, chain uint64, deadline time.Time) *Context {
	c := s.next(caller)
	if c.chain = chain; deadline != (time.Time{}) {
		c.word.Store(uint64(max(deadline.Sub(epoch), flagsMask+1)) &^ flagsMask)
	}
	return c
}

// Oneway returns the context of a oneway call, which ends only with the caller's Lifetime.
func (s *Slab) Oneway(caller *Peer) *Context {
	c := s.next(caller)
	c.word.Store(oneway)
	return c
}

type (
	callKey   struct{}
	callerKey struct{}
)

// Running returns the call that ctx belongs to, unless there is none or its handler has returned.
func Running(ctx context.Context) *Context {
	c, _ := Outgoing(ctx)
	return c
}

// Caller returns who made the call that ctx belongs to, even after it is over, or nil.
func Caller(ctx context.Context) *Peer {
	caller, _ := ctx.Value(callerKey{}).(*Peer)
	return caller
}

// WithoutCaller returns a context that has no Caller, but belongs to the same call.
func WithoutCaller(ctx context.Context) context.Context {
	if Caller(ctx) == nil {
		return ctx
	}
	return context.WithValue(ctx, callerKey{}, (*Peer)(nil))
}

// Chain returns a random number that all calls made on behalf of one first call share. Only those who
// took part know it. It is 0 in a oneway call.
func (c *Context) Chain() uint64 { return c.chain }

// IsOneway reports whether the caller waits for no reply.
func (c *Context) IsOneway() bool { return c.word.Load()&oneway != 0 }

// Deadline implements context.Context.
func (c *Context) Deadline() (time.Time, bool) {
	if since := c.word.Load() &^ flagsMask; since != 0 {
		return epoch.Add(time.Duration(since)), true
	}
	return time.Time{}, false
}

// Done implements context.Context.
func (c *Context) Done() <-chan struct{} {
	if c.IsOneway() {
		return c.caller.Lifetime.Done()
	}
	return c.watched().done
}

// Err implements context.Context.
func (c *Context) Err() error {
	switch word := c.word.Load(); {
	case word == 0:
		return nil
	case word&oneway != 0:
		return c.caller.Lifetime.Err()
	case word&ended == 0 && time.Since(epoch) < time.Duration(word):
		return nil
	}
	c.end(expired) // unless it has ended; and so that Done is closed before anyone sees an error
	if c.word.Load()&expired != 0 {
		return context.DeadlineExceeded
	}
	return context.Canceled
}

// Value implements context.Context.
func (c *Context) Value(key any) any {
	switch {
	case key == callKey{}:
		return c
	case key == callerKey{}:
		return c.caller
	case c.IsOneway():
		return c.caller.Lifetime.Value(key)
	case c.word.Load()&returned != 0:
		return afterReturn.Value(key)
	}
	return nil
}

// Cancel ends a two-way call's context, because its caller has given up or its deadline has passed.
func (c *Context) Cancel(deadlinePassed bool) {
	if deadlinePassed {
		c.end(expired)
	} else {
		c.end(canceled)
	}
}

// Finish says that the handler has returned.
func (c *Context) Finish() { c.end(canceled | over | returned) }

// end sets flags, but keeps the first reason for ending.
func (c *Context) end(flags uint64) {
	for {
		word, set := c.word.Load(), flags
		if word&(ended|oneway) != 0 {
			set &= over
		}
		if word&set == set || c.word.CompareAndSwap(word, word|set) {
			break
		}
	}
	if w := c.watch.Load(); w != nil {
		w.fire()
	}
}
