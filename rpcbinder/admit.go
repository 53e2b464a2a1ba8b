package rpcbinder

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/rpcbinder/internal/session"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

var (
	errUnauthenticated = fmt.Errorf("%w: anyone could call; use a Unix socket, WithTLS with verified client certificates, "+
		"or AllowUnauthenticated", binder.ErrRefused)
	errSilent = errors.New("the client closed the connection without a word")
)

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %w", binder.ErrRefused, fmt.Errorf(format, args...))
}

func verifiesClients(c *tls.Config) bool {
	return c != nil && (c.ClientAuth == tls.RequireAndVerifyClientCert ||
		c.ClientAuth == tls.RequireAnyClientCert && (c.VerifyPeerCertificate != nil || c.VerifyConnection != nil))
}

// An applicant is a connection in its set-up.
type applicant struct {
	*Server
	conn    net.Conn
	peer    Peer
	opening wire.Opening
	session *Session // that it joins or starts
}

// admit takes over conn, and adds it to its session.
func (s *Server) admit(conn net.Conn) error {
	a := applicant{Server: s, conn: conn}
	if s.tls != nil {
		a.conn = tls.Server(conn, s.tls)
	}
	ctx, cancel := context.WithTimeout(s.closing, s.handshake)
	defer cancel()
	err := handshake(ctx, a.conn, a.exchange)
	if err == nil && a.opening.Session == nil {
		if err = a.chooseRoot(); err != nil {
			_ = a.conn.Close()
		}
	}
	switch {
	case err != nil:
		if a.session != nil && a.opening.Session == nil {
			a.session.inner.Abort()
		}
		return err
	case a.opening.Incoming:
		return a.session.inner.Add(a.conn, true, s.incoming, []byte(wire.Init))
	}
	return a.session.inner.Add(a.conn, false, s.connections, nil)
}

func (a *applicant) exchange() (err error) {
	if err = a.authenticate(); err == nil {
		a.opening, err = wire.ReadOpening(a.conn)
	}
	switch {
	case errors.Is(err, io.EOF):
		return errSilent
	case err != nil:
		return err
	case a.opening.Session == nil:
		return a.start()
	}
	a.mu.Lock()
	a.session = a.sessions[*a.opening.Session]
	a.mu.Unlock()
	switch {
	case a.session == nil:
		return refusal("no session has that id")
	case !a.session.peer.same(a.peer) || !a.session.peer.sameHost(a.peer) || a.session.inner.Files && !a.carriesFiles():
		return refusal("a connection may join a session only with the identity of the first")
	case a.opening.Incoming:
		return nil
	}
	return wire.ReadInit(a.conn)
}

func (a *applicant) authenticate() (err error) {
	if a.peer, err = identify(a.conn); err != nil {
		return err
	}
	if secure, ok := a.conn.(*tls.Conn); ok && len(secure.ConnectionState().VerifiedChains) == 0 &&
		(!verifiesClients(a.tls) || a.tls.GetConfigForClient != nil) {
		a.peer.Certificate = nil // it was shown, but nothing is known to have checked it
	}
	if a.peer.Certificate == nil && !isUnix(a.conn.LocalAddr()) && !a.unauthenticated {
		return errUnauthenticated
	}
	return nil
}

func (a *applicant) carriesFiles() bool {
	_, ok := a.conn.(*net.UnixConn)
	return ok && a.files
}

// start makes a new session. As libbinder does, it answers before it judges.
func (a *applicant) start() error {
	o := a.opening
	if o.Version < wire.Version1 {
		return refusal("the client's highest version is %d, permitted: %d or more", o.Version, wire.Version1)
	}
	version := min(o.Version, uint32(a.version))
	// The client does not wait before it sends its init, and a connection may have no buffer.
	written := make(chan error, 1)
	go func() {
		_, err := a.conn.Write(wire.Response(version))
		written <- err
	}()
	var err error
	if o.Incoming {
		err = wire.Violation("a session starts with an incoming connection")
	} else {
		err = wire.ReadInit(a.conn)
	}
	if err = errors.Join(err, <-written); err != nil {
		return err
	}
	if o.FileMode != wire.NoFiles && (o.FileMode != wire.UnixFiles || !a.carriesFiles()) {
		return refusal("the client asks for descriptors in mode %d, which this server or this transport does not carry", o.FileMode)
	}
	return a.register(session.Config{
		Server: true, Version: version, Files: o.FileMode == wire.UnixFiles, ID: wire.NewSessionID(!a.plain), Threads: a.connections,
	})
}

func (a *applicant) register(config session.Config) error {
	s := a.Server
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing.Err() != nil {
		return errServerClosed
	}
	if len(s.sessions) >= s.maxSessions {
		return refusal("the server would have %d sessions, limit %d", len(s.sessions)+1, s.maxSessions)
	}
	a.session = newSession(&s.options, a.peer, config)
	s.sessions[config.ID] = a.session
	finished := a.session.inner.Finished()
	s.work.Go(func() {
		<-finished
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.sessions, config.ID)
	})
	return nil
}

func (a *applicant) chooseRoot() error {
	root, err := a.root(a.session)
	if err == nil {
		err = checkRoot(root)
	}
	if err == nil {
		a.session.root.Store(root)
		a.session.inner.SetRoot(root)
	}
	return err
}
