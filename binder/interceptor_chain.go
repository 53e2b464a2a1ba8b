package binder

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/methods"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

var (
	errNilInterceptor = fmt.Errorf("%w: an interceptor is nil", ErrIllegalState)

	errNextAgain  = fmt.Errorf("%w: an interceptor called next twice, or after it had returned", ErrIllegalState)
	errNextUnused = fmt.Errorf("%w: an interceptor returned nil without calling next", ErrIllegalState)
	errNextQuit   = fmt.Errorf("%w: the call panicked", ErrIllegalState)
)

// A chain takes one call through its interceptors. Chains are reused, but not the parts that an
// interceptor may keep: the Call and the links.
type chain struct {
	outer, inner []Interceptor
	end          func(*chain, context.Context) error // lies inside them all

	object     *Object
	code       uint32
	flags      wire.Flags
	req, reply *parcel.Parcel

	shown     *shown
	hasStatus bool  // the reply follows AIDL, and so starts with a status
	status    error // the exception in it
}

// shown is a Call and the first link, in one allocation.
type shown struct {
	call  Call
	first link
}

var spareChains = sync.Pool{New: func() any { return new(chain) }}

func newChain(c chain) *chain {
	spare := spareChains.Get().(*chain)
	*spare = c
	return spare
}

func (c *chain) free() {
	*c = chain{}
	spareChains.Put(c)
}

func (c *chain) oneway() bool { return c.flags&wire.Oneway != 0 }

// describe fills in what the interceptors are told.
func (c *chain) describe(incoming bool, names *methods.Table, request []byte) {
	name := names.Name(c.code)
	if c.code == dumpCode {
		name.Method = dumpMethod
	} else {
		c.hasStatus = name.Method != "" || names.StartsRequest(request)
	}
	c.shown = &shown{call: Call{
		Object: c.object, Interface: name.Interface, Method: name.Method, Code: c.code, Oneway: c.oneway(),
		Incoming: incoming, RequestSize: len(request),
	}}
}

// replied returns what next does for a call that has a reply.
func (c *chain) replied() error {
	data, _ := c.reply.Flat()
	c.shown.call.ReplySize = len(data)
	if c.hasStatus && len(data) >= 4 && int8(data[3]) < 0 { // every exception's code is negative
		var view parcel.Parcel
		view.Attach(nil, &parcel.Contents{Data: data, ReadOnly: true, Volatile: true})
		if err := ReadStatus(&view); view.Err() == nil {
			c.status = err
		}
	}
	return c.status
}

// run returns nil if the reply is to go to the caller.
func (c *chain) run(ctx context.Context) error {
	if err := c.from(ctx, 0); err != c.status { //nolint:errorlint // an interceptor that has added to it has replaced it
		return err
	}
	return nil
}

// from runs the interceptors from the i-th on.
func (c *chain) from(ctx context.Context, i int) (err error) {
	var intercept Interceptor
	switch {
	case i < len(c.outer):
		intercept = c.outer[i]
	case i < len(c.outer)+len(c.inner):
		intercept = c.inner[i-len(c.outer)]
	default:
		return c.end(c, ctx)
	}
	if intercept == nil { // to skip it might leave an object unguarded
		return errNilInterceptor
	}
	l := &c.shown.first
	if i > 0 {
		l = new(link)
	}
	l.chain, l.index, l.err = c, int32(i), errNextUnused
	l.running.Add(1)
	defer func() {
		if rest := l.close(); err == nil {
			err = rest
		}
	}()
	return intercept(ctx, &c.shown.call, l.next)
}

// A link is one interceptor's way to the rest of the chain.
type link struct {
	chain   *chain // only until it is closed
	index   int32
	spent   atomic.Bool
	running sync.WaitGroup // until next has run
	err     error
}

func (l *link) next(ctx context.Context) error {
	if l.spent.Swap(true) {
		return errNextAgain
	}
	defer l.running.Done()
	l.err = errNextQuit
	l.err = l.chain.from(ctx, int(l.index)+1)
	return l.err
}

// close returns what came of the rest. It waits for that, because the parcels must outlast their use.
func (l *link) close() error {
	if l.spent.Swap(true) {
		l.running.Wait()
	}
	return l.err
}
