package grpcbinder

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

const (
	// maxRedirects bounds how often a call is sent again at once, on the server's word.
	maxRedirects = 4
	// A call that waits for a stopped server's successor asks this often.
	firstPause, longestPause = time.Millisecond, 250 * time.Millisecond
)

// A target is one server's object.
type target struct {
	object     *binder.Object
	link       atomic.Pointer[link]
	connecting chan struct{} // a lock that a context can give up on
}

func newTarget(object *binder.Object) *target {
	return &target{object: object, connecting: make(chan struct{}, 1)}
}

// A link is a client's hold on a session. The session must not point to it; see [session].
type link struct {
	*session
	remote *binder.Object
	lastID atomic.Uint64
}

func (l *link) usable() bool { return l != nil && l.ctx.Err() == nil && l.remote.IsAlive() }

// A refusal is a status from a server that has run no handler for the call.
type refusal struct{ error }

// connect returns the target's session, which the first stream sets up.
func (t *target) connect(ctx context.Context) (*link, error) {
	if l := t.link.Load(); l.usable() {
		return l, nil
	}
	select {
	case t.connecting <- struct{}{}:
		defer func() { <-t.connecting }()
	case <-ctx.Done():
		return nil, fromBinder(ctx.Err())
	}
	if l := t.link.Load(); l.usable() {
		return l, nil
	}
	l := &link{session: newSession(nil, nil)}
	req := t.object.NewRequest()
	binder.WriteObject(req, l.object)
	reply, result, err := t.transact(ctx, connectCode, req)
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	if result != served {
		reply.Malformed("the answer to connect is of kind %d", result)
	}
	if l.remote = parcel.Require(reply, binder.ReadObject(reply)); reply.Err() != nil {
		return nil, status.Errorf(codes.Internal, "grpcbinder: %v", reply.Err())
	}
	t.link.Store(l)
	return l, nil
}

// transact turns the outcomes stopped and refused into errors.
func (t *target) transact(ctx context.Context, code uint32, req *parcel.Parcel) (*parcel.Parcel, outcome, error) {
	reply, err := t.object.Transact(ctx, code, req)
	if err != nil {
		return nil, 0, fromBinder(err)
	}
	result, err := readOutcome(reply)
	switch {
	case err != nil:
		err = fromBinder(err)
	case result == stopped:
		err = errStopped
	case result == refused:
		if err = readEnding(reply).status.Err(); err == nil || reply.Err() != nil {
			err = status.Error(codes.Internal, "grpcbinder: the server has refused the call with no status")
		}
		err = refusal{err}
	default:
		return reply, result, nil
	}
	reply.Release()
	return nil, 0, err
}

func (r refusal) GRPCStatus() *status.Status { return status.Convert(r.error) }

// resolve returns the server to call.
func (c *clientCall) resolve() (*target, error) {
	conn := c.conn
	old := conn.target.Load()
	if conn.ctx.Err() != nil {
		return nil, errClosing
	}
	if old != nil && (conn.services == nil || old.object.IsAlive()) {
		return old, nil
	}
	find := conn.services.Get
	if c.waitForReady {
		find = conn.services.Wait
	}
	object, err := find(c, conn.name)
	if err != nil {
		return nil, fromBinder(err)
	}
	t := newTarget(object)
	if !conn.target.CompareAndSwap(old, t) {
		if other := conn.target.Load(); other != nil && other.object == object {
			return other, nil
		}
	}
	return t, nil
}

// start sends a unary call with its message, or opens a stream, and returns the rest of the reply. It
// tries again only when it knows that no handler has run.
func (c *clientCall) start(message *payload, stream *opening) (*parcel.Parcel, error) {
	for pause := time.Duration(0); ; pause = min(max(2*pause, firstPause), longestPause) {
		t, err := c.resolve()
		if err != nil {
			return nil, err
		}
		reply, ran, err := c.attempt(t, message, stream)
		if err == nil || ran || c.conn.services == nil || !disconnected(err) && !errors.Is(err, errStopped) {
			return reply, err
		}
		// The name may have a new server by now.
		c.conn.target.CompareAndSwap(t, nil)
		if pause > 0 && !c.waitForReady {
			return nil, err
		}
		select {
		case <-time.After(pause):
		case <-c.Done():
			return nil, fromBinder(c.Err())
		}
	}
}

// attempt also reports whether a handler may have run.
func (c *clientCall) attempt(t *target, message *payload, stream *opening) (_ *parcel.Parcel, ran bool, _ error) {
	h, err := c.authorize(t.object)
	if err != nil {
		return nil, false, err
	}
	code := codeOf(c.method)
	for range maxRedirects {
		var l *link
		if h.stream = stream != nil; h.stream {
			if l, err = t.connect(c); err != nil {
				return nil, false, err
			}
		}
		if deadline, ok := c.Deadline(); ok {
			h.timeout = max(time.Until(deadline), 1)
		}
		req := t.object.NewRequest()
		if h.write(req, c.method); h.stream {
			err = stream.attach(l, req)
		} else {
			err = message.writeTo(req)
		}
		if err != nil {
			req.Release()
			return nil, false, err
		}
		reply, result, err := t.transact((*transactContext)(&c.callContext), code, req)
		if err != nil {
			return nil, !errors.Is(err, errStopped), err
		}
		switch result {
		case served:
			return reply, true, nil
		case moved:
			code = reply.ReadUint32()
		case unknownSession:
			t.link.CompareAndSwap(l, nil)
		case needsStream:
			if err = errNeedsStream; h.stream {
				err = status.Error(codes.Internal, "grpcbinder: the server has asked a stream to be one")
			}
		default:
			err = status.Errorf(codes.Internal, "grpcbinder: the server's answer is of the unknown kind %d", result)
		}
		if reply.Release(); err != nil {
			return nil, false, err
		}
	}
	return nil, false, status.Errorf(codes.Internal, "grpcbinder: the server has redirected the call %d times", maxRedirects)
}
