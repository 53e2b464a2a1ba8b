package rpcbinder

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/session"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// Dial opens a session with the server at an address, as [net.Dial] takes it, and gets its root. The context
// bounds only the set-up.
func Dial(ctx context.Context, network, address string, opts ...Option) (*Session, error) {
	o, err := newOptions(false, opts)
	if err != nil {
		return nil, err
	}
	if host, _, err := net.SplitHostPort(address); err == nil && o.tls != nil && o.tls.ServerName == "" {
		o.tls.ServerName = host
	}
	var dialer net.Dialer
	c := client{options: o, dial: func(ctx context.Context) (net.Conn, error) { return dialer.DialContext(ctx, network, address) }}
	return c.connect(ctx)
}

// Connect is [Dial] for connections of any kind, such as vsock. It calls dial once for each, one after
// another. To get by with one, use WithConnections(1) and WithIncoming(0).
func Connect(ctx context.Context, dial func(context.Context) (net.Conn, error), opts ...Option) (*Session, error) {
	o, err := newOptions(false, opts)
	if err != nil {
		return nil, err
	}
	c := client{options: o, dial: dial}
	return c.connect(ctx)
}

// A client is a session that is being set up.
type client struct {
	options
	dial    func(context.Context) (net.Conn, error)
	session *Session
}

func (c *client) connect(ctx context.Context) (*Session, error) {
	err := c.setUp(ctx)
	if err == nil {
		return c.session, nil
	}
	if c.session != nil {
		c.session.inner.Abort()
	}
	if errors.Is(err, binder.ErrDeadObject) {
		hint := "it may be full, or may not admit this client"
		if c.files {
			hint += " or its descriptors"
		}
		err = fmt.Errorf("%w: the server closed the connection; %s: %w", binder.ErrRefused, hint, err)
	}
	return nil, fmt.Errorf("rpcbinder: connect: %w", err)
}

func (c *client) setUp(ctx context.Context) error {
	opening := wire.Opening{Version: uint32(c.version)}
	if c.files {
		opening.FileMode = wire.UnixFiles
	}
	if err := c.open(ctx, opening); err != nil {
		return err
	}
	s := c.session.inner
	brief, cancel := context.WithTimeout(ctx, c.handshake)
	defer cancel()
	threads, id, err := s.Introduce(brief)
	opening.Version, opening.Session = s.Version, &id
	outgoing := min(threads, c.connections)
	for i := 1; i < outgoing+c.incoming && err == nil; i++ {
		opening.Incoming = i >= outgoing
		err = c.open(ctx, opening)
	}
	if opening.Incoming && errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("a server that is built without threads needs WithIncoming(0): %w", err)
	} else if err != nil {
		return err
	}
	brief, cancel = context.WithTimeout(ctx, c.handshake)
	defer cancel()
	root, err := s.GetRoot(brief)
	if c.session.root.Store(root); err == nil && root == nil {
		return fmt.Errorf("%w: the server has no root object", binder.ErrRefused)
	}
	return err
}

// open adds one connection. The first makes the session.
func (c *client) open(ctx context.Context, opening wire.Opening) error {
	ctx, cancel := context.WithTimeout(ctx, c.handshake)
	defer cancel()
	conn, err := c.dial(ctx)
	if err != nil {
		return err
	}
	if c.tls != nil {
		conn = tls.Client(conn, c.tls)
	}
	err = handshake(ctx, conn, func() error { return c.exchange(conn, opening) })
	if err != nil {
		return err
	}
	return c.session.inner.Add(conn, !opening.Incoming, maxConnections, nil)
}

// handshake runs steps, which use conn, until ctx ends. After a failure conn is closed.
func handshake(ctx context.Context, conn net.Conn, steps func() error) error {
	socket := link.Socket(conn)
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	err := steps()
	if !stop() {
		err = fmt.Errorf("the handshake did not finish: %w", context.Cause(ctx))
	}
	if err != nil {
		_ = socket.Close()
	}
	return err
}

func (c *client) exchange(conn net.Conn, opening wire.Opening) error {
	if _, ok := conn.(*net.UnixConn); c.files && !ok {
		return fmt.Errorf("%w: descriptors need a Unix socket without TLS, not a %T", binder.ErrIllegalArgument, conn)
	}
	peer, err := identify(conn)
	if err != nil {
		return err
	}
	if c.session != nil && !c.session.peer.same(peer) {
		return fmt.Errorf("%w: a further connection leads to another server than the first", binder.ErrRefused)
	}
	if _, err = conn.Write(opening.Bytes()); err != nil || c.session != nil {
		if err == nil && opening.Incoming {
			err = wire.ReadInit(conn)
		}
		return hungUp(err)
	}
	version, err := wire.ReadResponse(conn)
	if err != nil {
		return hungUp(err)
	}
	if version < wire.Version1 || version > opening.Version {
		return fmt.Errorf("%w: the server chose version %d, permitted: %d to %d", binder.ErrRefused, version, wire.Version1, opening.Version)
	}
	c.session = newSession(&c.options, peer, session.Config{Version: version, Files: c.files, Threads: c.incoming})
	return nil
}

// hungUp makes a failure of the transport what it would be after the set-up.
func hungUp(err error) error {
	if err == nil || errors.Is(err, binder.ErrProtocol) {
		return err
	}
	return fmt.Errorf("%w: %w", binder.ErrDeadObject, err)
}
