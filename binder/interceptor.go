package binder

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/engine/methods"
	"github.com/gobinder/gobinder/parcel"
)

// An Interceptor runs around a call, in its client or its server. It makes the call by calling next, with
// ctx or a context derived from it, and refuses the call by returning an error instead. In a server,
// [Caller] tells it who is calling. Interceptors see the calls to handlers and [Object.Dump], but not
// those that this package answers itself, such as [Object.Ping].
//
// The error of next is the handler's, the transport's, one left in a parcel, or an exception that
// [WriteStatus] put at the start of the reply. An interceptor may replace it, but cannot make up a reply:
// if it returns nil though next failed or was never called, the call fails.
//
// A call can be made only once, so next fails if it is called again, or after the interceptor has
// returned. If next runs on another goroutine, the call lasts until it is done. A panic passes through
// the interceptors as through any function.
type Interceptor func(ctx context.Context, call *Call, next func(context.Context) error) error

// A Call is what an [Interceptor] is told of a call. It may be kept. Changing it does not change the call.
type Call struct {
	// Object is the object that is called.
	Object *Object
	// Interface is the object's descriptor, and Method the name that its description has for Code; see
	// [WithDescription]. A name "a/b" there means the method b of the interface a. [Object.Dump] is the
	// method "@dump".
	//
	// A name that is not known is empty. A server's names are its own. A client's are the word of the
	// objects that it has called, and since a oneway call never waits for them, the first few may have none.
	// The number of different names is bounded, so they are fit to label metrics.
	Interface, Method string
	Code              uint32
	Oneway            bool
	// Incoming is true in a server interceptor, and false in a client interceptor.
	Incoming bool
	// The sizes of the parcels in bytes, without what their blobs and files hold. ReplySize is set when
	// next returns, and is 0 if there is no reply.
	RequestSize, ReplySize int
}

const dumpMethod = "@dump"

// WithClientInterceptors adds interceptors around every call that this process makes to another, those to
// the service manager included. The first is the outermost.
func WithClientInterceptors(list ...Interceptor) Option {
	return func(o *options) { o.client = slices.Concat(o.client, list) }
}

// WithServerInterceptors adds interceptors around every call that other processes make to this one. The
// first is the outermost. A local object belongs to no connection, so they do not see local calls.
func WithServerInterceptors(list ...Interceptor) Option {
	return func(o *options) { o.server = slices.Concat(o.server, list) }
}

// WithInterceptors adds server interceptors around every call to the object, local ones too. They run
// inside those of [WithServerInterceptors], and the first is the outermost.
func WithInterceptors(list ...Interceptor) ObjectOption {
	return func(l *local) { l.interceptors = slices.Concat(l.interceptors, list) }
}

var (
	errNextAgain  = fmt.Errorf("%w: an interceptor called next twice, or after it had returned", ErrIllegalState)
	errNextUnused = fmt.Errorf("%w: an interceptor returned nil without calling next", ErrIllegalState)
	errNextQuit   = fmt.Errorf("%w: the call panicked", ErrIllegalState)
)

// A chain takes one call through its interceptors. It is never reused, since they may keep its parts.
type chain struct {
	call         Call
	outer, inner []Interceptor
	end          func(context.Context) error
	first        link // spares the usual case an allocation

	hasStatus bool  // the reply follows AIDL, and so starts with a status
	status    error // the exception in it
}

// describe fills in what the interceptors are told.
func (c *chain) describe(call Call, names *methods.Table, request []byte) {
	name := names.Name(call.Code)
	call.Interface, call.Method, call.RequestSize = name.Interface, name.Method, len(request)
	if call.Code == dumpCode {
		call.Method = dumpMethod
	} else {
		c.hasStatus = !call.Oneway && (name.Method != "" || names.StartsRequest(request))
	}
	c.call = call
}

// replied returns what next does for a call that has a reply.
func (c *chain) replied(reply *parcel.Parcel) error {
	data, _ := reply.Flat()
	c.call.ReplySize = len(data)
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
		return c.end(ctx)
	}
	l := &c.first
	if i > 0 {
		l = new(link)
	}
	l.chain, l.index, l.err = c, i, errNextUnused
	l.running.Add(1)
	defer func() {
		if rest := l.close(); err == nil {
			err = rest
		}
	}()
	return intercept(ctx, &c.call, l.next)
}

// A link is one interceptor's way to the rest of the chain.
type link struct {
	chain *chain
	index int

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
	l.err = l.chain.from(ctx, l.index+1)
	return l.err
}

// close returns what came of the rest. It waits for that, because the parcels must outlast their use.
func (l *link) close() error {
	if l.spent.Swap(true) {
		l.running.Wait()
	}
	return l.err
}
