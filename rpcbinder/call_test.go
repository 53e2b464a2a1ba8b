package rpcbinder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// A gate is an object whose code 1 waits until it is opened or its context ends. Other codes return at once.
type gate struct {
	*binder.Object
	entered chan context.Context
	open    func()
}

func newGate(opts ...binder.ObjectOption) *gate {
	opened := make(chan struct{})
	g := &gate{entered: make(chan context.Context, 1<<16), open: sync.OnceFunc(func() { close(opened) })}
	g.Object = object(func(ctx context.Context, code uint32, _, reply *parcel.Parcel) error {
		if reply.WriteUint32(code); code == 1 {
			g.entered <- ctx
			select {
			case <-opened:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	}, opts...)
	return g
}

func start(ctx context.Context, o *binder.Object, code uint32, write func(*parcel.Parcel)) <-chan error {
	result := make(chan error, 1)
	go func() {
		reply, err := transact(ctx, o, code, write)
		reply.Release()
		result <- err
	}()
	return result
}

func TestCancelFreesTheCallerAndKeepsTheSession(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		g := newGate()
		defer g.open()
		root := s.pair(t, g.Object, WithConnections(2)).Root()
		for range 2 {
			ctx, cancel := context.WithCancel(t.Context())
			check(t, root.Ping(ctx))
			result := start(ctx, root, 1, nil)
			receive(t, g.entered)
			cancel()
			wantError(t, receive(t, result), context.Canceled)
		}
		brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		wantError(t, root.Ping(brief), context.DeadlineExceeded) // both connections are taken
		g.open()
		for code := uint32(2); code < 10; code++ {
			equal(t, mustTransact(t, root, code, nil).ReadUint32(), code) // and never a late reply
		}
	})
}

func TestDeadlineFreesACallerWhoseWriteIsBlocked(t *testing.T) {
	each(t, transports, func(t *testing.T, s setting) {
		g := newGate()
		defer g.open()
		large := WithMaxMessageSize(64 << 20)
		root := s.dial(t, run(t, s.newServer(g.Object, large), s.network), large, WithConnections(1)).Root()
		for range 2 { // the watcher takes the second, and then nobody reads
			check(t, root.Send(t.Context(), 1, nil))
		}
		receive(t, g.entered)
		req := root.NewRequest()
		req.ReserveBytes(12 << 20)
		brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		_, err := root.Transact(brief, 2, req)
		wantError(t, err, context.DeadlineExceeded)
		g.open()
		equal(t, mustTransact(t, root, 3, nil).ReadUint32(), 3)
	})
}

func TestDeadlineFreesACallerThatIsCalledBack(t *testing.T) {
	g := newGate()
	defer g.open()
	root := overUnix.pair(t, object(func(ctx context.Context, _ uint32, req, _ *parcel.Parcel) error {
		return <-start(ctx, binder.ReadObject(req), 1, nil)
	}), WithIncoming(0)).Root()
	ctx, cancel := context.WithCancel(t.Context())
	result := start(ctx, root, 1, objects(g.Object))
	receive(t, g.entered)
	cancel()
	wantError(t, receive(t, result), context.Canceled)
}

func TestContextReachesAHandlerOfOurs(t *testing.T) {
	for _, s := range everyWay {
		g := newGate()
		g.open()
		root, ours := s.pair(t, g.Object).Root(), !strings.HasPrefix(s.name, "android")
		ctx, cancel := context.WithTimeout(binder.WithMetadata(t.Context(), "trace", "abc"), time.Hour)
		defer cancel()
		check(t, <-start(ctx, root, 1, objects(g.Object)))
		seen := receive(t, g.entered)
		deadline, ok := seen.Deadline()
		equal(t, ok && time.Until(deadline).Round(time.Hour) == time.Hour, ours)
		equal(t, binder.Metadata(seen, "trace") == "abc", ours)
		check(t, root.Send(ctx, 1, nil))
		equal(t, binder.Metadata(receive(t, g.entered), "trace") == "abc", ours)
	}
}

func TestHandlerHearsOfItsCallersEnd(t *testing.T) {
	each(t, transports, func(t *testing.T, s setting) {
		gone := make(chan struct{})
		g := newGate(binder.OnUnreferenced(func() { close(gone) }))
		session := s.pair(t, g.Object, WithConnections(1), WithIncoming(0))
		result := start(t.Context(), session.Root(), 1, nil)
		ctx := receive(t, g.entered)
		session.inner.Abort()
		wantError(t, receive(t, result), binder.ErrClosed)
		receive(t, ctx.Done())
		receive(t, gone)
	})
}

func TestManyCallersAndDeepNesting(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		root := s.pair(t, newDesk().self, WithConnections(3), WithIncoming(0)).Root()
		var callers sync.WaitGroup
		for i := range int32(12) {
			callers.Go(func() {
				for depth := range int32(8) {
					if got, err := nest(t.Context(), root, newDesk().self, i+depth); got != i+depth || err != nil {
						t.Error(got, err)
					}
				}
			})
		}
		callers.Wait()
		if s.name == "unix" {
			is[int32](t, 2000)(nest(t.Context(), root, newDesk().self, 2000))
			_, err := nest(t.Context(), root, newDesk().self, 2100)
			wantError(t, err, binder.ErrNoResources)
			check(t, root.Ping(t.Context()))
		}
	})
}

func TestOneHandlerCallsBackFromManyGoroutines(t *testing.T) {
	root := overUnix.pair(t, object(func(ctx context.Context, _ uint32, req, _ *parcel.Parcel) (err error) {
		back := binder.ReadObject(req)
		results := make(chan error)
		for range 8 {
			go func() {
				_, err := nest(ctx, back, newDesk().self, 3)
				results <- err
			}()
		}
		for range 8 {
			err = errors.Join(err, <-results)
		}
		go back.Ping(context.WithoutCancel(ctx)) //nolint:errcheck // it may lose the race with the reply, but must not upset that
		return err
	}), WithConnections(1), WithIncoming(0)).Root()
	for range 50 {
		mustTransact(t, root, 1, objects(newDesk().self))
	}
}

// The client calls the middle, which calls the far end, which calls the middle, which calls the client.
func TestNestingThroughAnotherSession(t *testing.T) {
	one := []Option{WithConnections(1), WithIncoming(0)}
	far := overUnix.pair(t, newDesk().self, one...).Root()
	middle := overUnix.pair(t, object(func(ctx context.Context, _ uint32, req, _ *parcel.Parcel) error {
		client := binder.ReadObject(req)
		if _, err := nest(ctx, far, client, 0); !errors.Is(err, binder.ErrBadHandle) {
			return fmt.Errorf("another session's proxy was sent: %w", err)
		}
		_, err := nest(ctx, far, object(func(ctx context.Context, _ uint32, _, reply *parcel.Parcel) error {
			reply.WriteInt64(0)
			return client.Ping(ctx)
		}), 1)
		return err
	}), one...).Root()
	mustTransact(t, middle, 1, objects(newDesk().self))
}

func TestDroppingIsEnough(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		rootGone, mineGone := make(chan struct{}), make(chan struct{})
		root := s.pair(t, newDesk(binder.OnUnreferenced(func() { close(rootGone) })).self).Root()
		created, err := ask(t.Context(), root, codeCreate, ints(0), binder.ReadObject)
		check(t, err)
		runtime.GC()
		equal(t, liveNow(t, root), 1)
		runtime.KeepAlive(created)
		collectUntil(t, func() bool { return liveNow(t, root) == 0 })

		is[int32](t, 3)(nest(t.Context(), root, newDesk(binder.OnUnreferenced(func() { close(mineGone) })).self, 3))
		collectUntil(t, isClosed(mineGone))
		check(t, root.Ping(t.Context()))
		collectUntil(t, isClosed(rootGone))
	})
}

func TestHandlersFailures(t *testing.T) {
	long := errors.New(strings.Repeat("x", 200_000))
	failures := []struct{ returned, ours, android error }{
		{fs.ErrNotExist, fs.ErrNotExist, binder.ErrIllegalState},
		{binder.ErrDeadObject, binder.ErrIllegalState, binder.ErrIllegalState},
		{Status(-32), binder.ErrIllegalState, binder.ErrIllegalState},
		{Status(-75), Status(-75), Status(-75)},
		{context.DeadlineExceeded, context.DeadlineExceeded, Status(-110)},
		{fmt.Errorf("new: %w", binder.ErrUnknownTransaction), binder.ErrUnknownTransaction, Status(-74)},
		{long, binder.ErrIllegalState, binder.ErrIllegalState},
		{nil, binder.ErrIllegalState, binder.ErrIllegalState}, // a panic
		{io.EOF, binder.ErrIllegalState, binder.ErrIllegalState},
	}
	fail := func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
		binder.WriteObject(reply, newDesk().self)
		switch err := failures[req.ReadInt32()].returned; {
		case err == nil:
			panic("secret")
		case errors.Is(err, io.EOF):
			runtime.Goexit()
		default:
			return err
		}
		return nil
	}
	each(t, withFiles, func(t *testing.T, s setting) {
		for _, o := range []*binder.Object{object(fail), object(fail, binder.OwnGoroutine())} {
			root := s.pair(t, o, WithConnections(1)).Root()
			for i, f := range failures {
				req := root.NewRequest()
				req.WriteInt32(int32(i))
				check(t, root.Send(t.Context(), 1, req))
				reply, err := transact(t.Context(), root, 1, ints(int32(i)))
				if s.name == "unix" {
					wantError(t, err, f.ours)
				} else {
					if err == nil {
						err = binder.ReadStatus(reply)
						equal(t, reply.Remaining(), 0) // no trailer of ours
					}
					wantError(t, err, f.android)
				}
				reply.Release()
				equal(t, strings.Contains(err.Error(), "secret"), false)
			}
			check(t, root.Ping(t.Context()))
		}
	})
}

func TestSizeLimits(t *testing.T) {
	raised := WithMaxMessageSize(4 << 20)
	for name, c := range map[string]struct {
		server, client []Option
		request, reply int
	}{
		"Android 15":     {[]Option{asLibbinder, WithMaxVersion(1)}, []Option{raised}, 100_000 - 40, 100_000},
		"Android 16":     {[]Option{raised}, []Option{asLibbinder}, 614_380 - 40, 614_380 - 20},
		"one end raised": {nil, []Option{raised}, 600<<10 - 40, 600<<10 - 40},
		"both raised":    {[]Option{raised}, []Option{WithMaxMessageSize(8 << 20)}, 4<<20 - 40, 4<<20 - 40},
	} {
		t.Run(name, func(t *testing.T) {
			s := setting{name, "unix", c.server, c.client}
			root := s.pair(t, object(func(_ context.Context, size uint32, _, reply *parcel.Parcel) error {
				reply.ReserveBytes(int(size) - 4)
				return nil
			})).Root()
			mustTransact(t, root, 4, func(p *parcel.Parcel) { p.ReserveBytes(c.request - 4) })
			_, err := transact(t.Context(), root, 4, func(p *parcel.Parcel) { p.ReserveBytes(c.request) })
			tooLarge, _ := errors.AsType[*binder.TooLargeError](err)
			equal(t, *tooLarge, binder.TooLargeError{Size: c.request + 4, Limit: c.request})
			_, err = transact(t.Context(), root, uint32(c.reply+4), nil)
			wantError(t, err, binder.ErrTooLarge)
			equal(t, mustTransact(t, root, uint32(c.reply), nil).Len(), c.reply)
		})
	}
}

// noDeadlines is a connection as some tunnels make them.
type noDeadlines struct{ net.Conn }

func (noDeadlines) SetDeadline(time.Time) error      { return errors.ErrUnsupported }
func (noDeadlines) SetReadDeadline(time.Time) error  { return errors.ErrUnsupported }
func (noDeadlines) SetWriteDeadline(time.Time) error { return errors.ErrUnsupported }

func TestAnyConn(t *testing.T) {
	g, d := newGate(), newDesk()
	defer g.open()
	connect := func(root *binder.Object) *binder.Object {
		server := NewServer(root, AllowUnauthenticated())
		session, err := Connect(t.Context(), func(context.Context) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go server.ServeConn(noDeadlines{theirs}) //nolint:errcheck // Connect would fail
			return noDeadlines{ours}, nil
		})
		check(t, err)
		t.Cleanup(func() { check(t, errors.Join(session.Close(), server.Close())) })
		return session.Root()
	}
	root := connect(d.self)
	for _, name := range []string{"echo", "errors", "nested", "callback", "oneway"} {
		scenarios[name].run(t, root, nil)
	}
	data := bytes.Repeat([]byte("abc"), 100_000)
	got, err := echo(t.Context(), root, data)
	is(t, true)(bytes.Equal(got, data), err)

	ctx, cancel := context.WithCancel(t.Context())
	result := start(ctx, connect(g.Object), 1, nil)
	receive(t, g.entered)
	cancel()
	wantError(t, receive(t, result), context.Canceled)
}
