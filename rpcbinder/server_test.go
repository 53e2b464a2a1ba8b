package rpcbinder

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/parcel"
)

func TestRemoteCallerIsNobody(t *testing.T) {
	each(t, transports, func(t *testing.T, s setting) {
		g := newGate()
		g.open()
		session := s.pair(t, g.Object)
		mustTransact(t, session.Root(), 1, nil)
		check(t, session.Root().Send(t.Context(), 1, nil))
		for range 2 {
			ctx := receive(t, g.entered)
			who := binder.Caller(ctx)
			equal(t, fmt.Sprint(who.PID, who.UID, who.GID, who.Groups()), fmt.Sprint(0, binder.UnknownID, binder.UnknownID, []uint32{}))
			equal(t, binder.SameUser(ctx), false)
			is(t, false)(binder.CheckPermission(ctx, "any"))
			wantError(t, binder.EnforcePermission(ctx, "any"), binder.ErrSecurity)

			peer, ok := Caller(ctx)
			equal(t, ok, true)
			equal(t, peer.Certificate != nil, s.name == "tls")
			equal(t, peer.Credentials != nil, s.name == "unix" && runtime.GOOS == "linux")
			if peer.Credentials != nil {
				equal(t, peer.Credentials.PID, os.Getpid())
			}
			if peer.Certificate != nil {
				equal(t, peer.Certificate.Subject.CommonName, "alice")
				equal(t, session.Peer().Certificate.Subject.CommonName, "server")
			}
			_, ok = Caller(binder.WithoutCaller(ctx))
			equal(t, ok, false)
		}
	})
}

// The remote caller stays the caller in interceptors, dumps, callbacks and the local calls that a handler makes.
func TestRemoteCallerIsNobodyFurtherOn(t *testing.T) {
	each(t, everyWay, func(t *testing.T, s setting) {
		var seen atomic.Int32
		look := func(ctx context.Context) {
			held, err := binder.CheckPermission(ctx, "any")
			if _, remote := Caller(ctx); held || err != nil || !remote || binder.SameUser(ctx) || !binder.Caller(ctx).Anonymous() {
				t.Errorf("the caller passes for %+v", binder.Caller(ctx))
			}
			seen.Add(1)
		}
		looking := binder.WithInterceptors(func(ctx context.Context, _ *binder.Call, next func(context.Context) error) error {
			look(ctx)
			return next(ctx)
		})
		inner := object(func(ctx context.Context, _ uint32, _, _ *parcel.Parcel) error {
			look(ctx)
			return nil
		}, looking)
		root := s.pair(t, object(func(ctx context.Context, _ uint32, req, _ *parcel.Parcel) error {
			return errors.Join(<-start(ctx, inner, 1, nil), inner.Send(context.WithoutCancel(ctx), 1, nil),
				<-start(binder.WithoutCaller(ctx), binder.ReadObject(req), 1, nil))
		}, looking, binder.WithDump(func(ctx context.Context, _ io.Writer, _ []string) error {
			look(ctx)
			return nil
		}))).Root()
		mustTransact(t, root, 1, objects(inner))
		check(t, root.Dump(t.Context(), io.Discard))
		equal(t, seen.Load(), 9)
	})
}

func TestUnauthenticatedTakesAnOption(t *testing.T) {
	root, lax := newDesk().self, tlsConfig("server")
	lax.ClientAuth = tls.RequireAnyClientCert
	for _, opts := range [][]Option{nil, {WithTLS(lax)}, {WithTLS(nil)}} {
		wantError(t, NewServer(root, opts...).Serve(listen(t, "tcp")), binder.ErrRefused)
	}
	ours, theirs := net.Pipe()
	defer ours.Close()
	wantError(t, NewServer(root).ServeConn(theirs), binder.ErrRefused)

	// What a config for one client leaves unchecked does not count.
	outer := tlsConfig("server", "alice")
	outer.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) { return lax, nil }
	_, err := overTLS.tryDial(t, run(t, NewServer(root, quiet, WithTLS(outer)), "tcp"))
	wantError(t, err, binder.ErrRefused)

	g := newGate()
	g.open()
	mustTransact(t, overTLS.dial(t, run(t, NewServer(g.Object, WithTLS(lax), AllowUnauthenticated()), "tcp")).Root(), 1, nil)
	peer, _ := Caller(receive(t, g.entered))
	equal(t, peer.Certificate, nil)
}

func TestTLSAdmitsOnlyKnownClients(t *testing.T) {
	pinned := tlsConfig("server")
	pinned.ClientAuth, pinned.ClientCAs = tls.RequireAnyClientCert, nil
	pinned.VerifyPeerCertificate = func(raw [][]byte, _ [][]*x509.Certificate) error {
		if !bytes.Equal(raw[0], certificate("alice").Certificate[0]) {
			return errors.New("a stranger")
		}
		return nil
	}
	for _, config := range []*tls.Config{tlsConfig("server", "alice"), pinned} {
		address := run(t, NewServer(newDesk().self, quiet, WithTLS(config)), "tcp")
		check(t, overTLS.dial(t, address).Root().Ping(t.Context()))
		_, err := overTLS.tryDial(t, address, WithTLS(tlsConfig("carol", "server")))
		wantError(t, err, binder.ErrRefused)
		_, err = overTCP.tryDial(t, address)
		equal(t, err != nil, true)
	}
}

func TestJoiningTakesTheSameIdentity(t *testing.T) {
	var log bytes.Buffer
	address, names := run(t, overTLS.newServer(newDesk().self, logTo(&log)), "tcp"), []string{"alice", "bob"}
	_, err := Connect(t.Context(), func(context.Context) (net.Conn, error) {
		config := tlsConfig(names[0], "server")
		names = names[1:]
		return tls.Dial("tcp", address, config)
	}, WithConnections(1), WithIncoming(1))
	wantError(t, err, binder.ErrRefused)
	collectUntil(t, func() bool { return strings.Contains(logged(&log), "identity of the first") })

	first := Peer{Credentials: &fdpass.Credentials{PID: 1, UID: 2, GID: 3}}
	equal(t, first.same(Peer{Credentials: &fdpass.Credentials{PID: 1, UID: 2, GID: 3}}), true)
	for _, other := range []*fdpass.Credentials{nil, {UID: 2, GID: 3}, {PID: 1, GID: 3}, {PID: 1, UID: 2}} {
		equal(t, first.same(Peer{Credentials: other}), false)
	}
	from := func(last byte, port int) Peer {
		return Peer{Addr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, last), Port: port}}
	}
	equal(t, from(1, 1).sameHost(from(1, 2)), true)
	equal(t, from(1, 1).sameHost(from(2, 1)), false)
}

func TestRootForEachSession(t *testing.T) {
	sessions := make(chan *Session, 1)
	address := run(t, NewSessionServer(func(s *Session) (*binder.Object, error) {
		if s.Peer().Certificate.Subject.CommonName == "bob" {
			return nil, errors.New("not bob")
		}
		sessions <- s
		return binder.NewObject(fmt.Sprintf("%p", s), nil), nil
	}, append(overTLS.server, quiet)...), "tcp")
	for range 2 {
		client, served := overTLS.dial(t, address), receive(t, sessions)
		is(t, fmt.Sprintf("%p", served))(client.Root().Descriptor(t.Context()))
		check(t, served.Close())
		receive(t, client.Done())
	}
	_, err := overTLS.tryDial(t, address, WithTLS(tlsConfig("bob", "server")))
	wantError(t, err, binder.ErrRefused)
}

func TestLimitOnSessions(t *testing.T) {
	address := run(t, overUnix.newServer(newDesk().self, WithMaxSessions(1)), "unix")
	first := overUnix.dial(t, address)
	_, err := overUnix.tryDial(t, address)
	wantError(t, err, binder.ErrRefused)
	check(t, first.Close())
	collectUntil(t, func() bool {
		_, err := overUnix.tryDial(t, address)
		return err == nil
	})
}

func TestMistakes(t *testing.T) {
	address := run(t, overTCP.newServer(newDesk().self), "tcp")
	for _, o := range []Option{WithConnections(0), WithIncoming(-1), WithMaxVersion(3), WithMaxMessageSize(1000), WithHandshakeTimeout(0), WithFiles(true)} {
		_, err := overTCP.tryDial(t, address, o)
		wantError(t, err, binder.ErrIllegalArgument)
	}
	for _, root := range []*binder.Object{nil, overTCP.dial(t, address).Root()} {
		wantError(t, NewServer(root).Serve(listen(t, "unix")), binder.ErrIllegalArgument)
	}
	_, err := overUnix.tryDial(t, run(t, overUnix.newServer(newDesk().self, WithFiles(false)), "unix"))
	wantError(t, err, binder.ErrRefused)
	_, err = overUnix.tryDial(t, listen(t, "unix").Addr().String(), WithHandshakeTimeout(20*time.Millisecond))
	wantError(t, err, context.DeadlineExceeded)
}

func TestShutdownWaitsForCalls(t *testing.T) {
	each(t, transports, func(t *testing.T, s setting) {
		g := newGate()
		server := s.newServer(object(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
			if code == 2 {
				binder.WriteObject(reply, g.Object)
				return nil
			}
			if err := g.Handler().ServeBinder(ctx, 1, req, reply); err != nil {
				return err
			}
			_, err := nest(ctx, binder.ReadObject(req), newDesk().self, 2)
			return err
		}))
		session := s.dial(t, run(t, server, s.network))
		other := binder.ReadObject(mustTransact(t, session.Root(), 2, nil))
		result, down := start(t.Context(), session.Root(), 1, objects(newDesk().self)), make(chan error)
		receive(t, g.entered)
		go func() { down <- server.Shutdown(t.Context()) }()
		collectUntil(t, func() bool { return errors.Is(other.Ping(t.Context()), binder.ErrDeadObject) })
		g.open()
		check(t, receive(t, result))
		check(t, receive(t, down))
		receive(t, session.Done())
	})
}

func TestShutdownGivesUp(t *testing.T) {
	g := newGate()
	server := overUnix.newServer(g.Object)
	root := overUnix.dial(t, run(t, server, "unix")).Root()
	check(t, root.Send(t.Context(), 1, nil))
	oneway := receive(t, g.entered)
	result := start(t.Context(), root, 1, nil)
	twoWay := receive(t, g.entered)
	brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	wantError(t, server.Shutdown(brief), context.DeadlineExceeded)
	receive(t, oneway.Done())
	receive(t, twoWay.Done())
	wantError(t, receive(t, result), binder.ErrDeadObject)
}

func TestCloseDeliversOnewayCallsAndIsNoDeath(t *testing.T) {
	each(t, androids, func(t *testing.T, s setting) {
		d := newDesk()
		session := s.pair(t, d.self)
		_, err := session.Root().LinkToDeath(func() { t.Error("a close is no death") })
		check(t, err)
		for n := range int32(500) {
			check(t, note(t.Context(), session.Root(), n))
		}
		check(t, session.Close())
		equal(t, len(d.await(t.Context(), 0)), 500)
		wantError(t, session.Root().Ping(t.Context()), binder.ErrClosed)
	})
}
