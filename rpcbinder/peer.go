package rpcbinder

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/rpcbinder/internal/forward"
	"github.com/gobinder/gobinder/rpcbinder/internal/link"
	"github.com/gobinder/gobinder/rpcbinder/internal/session"
)

// A Peer is what the transport knows of the other end of a session. Do not change what it points to.
type Peer struct {
	// Addr is the remote address of the first connection.
	Addr net.Addr
	// Credentials are the kernel's, for a Unix socket on Linux, and otherwise nil. An id that this process's
	// user namespace does not map is binder.UnknownID.
	Credentials *fdpass.Credentials
	// Certificate is the peer's own under TLS, and otherwise nil. A server has it only if it has verified it.
	Certificate *x509.Certificate
}

type peerKey struct{}

// Caller returns the peer that made the call which ctx belongs to, or false unless that came over RPC Binder.
func Caller(ctx context.Context) (Peer, bool) {
	caller := callctx.Caller(ctx)
	if caller == nil {
		return Peer{}, false
	}
	peer, ok := caller.Lifetime.Value(peerKey{}).(Peer)
	return peer, ok
}

// PeerOf returns the peer that calls to o are sent to, or false unless o is a session's proxy or forwards
// to one.
func PeerOf(o *binder.Object) (Peer, bool) {
	s := session.Of(forward.Origin(o))
	if s == nil {
		return Peer{}, false
	}
	peer, ok := s.Values.Value(peerKey{}).(Peer)
	return peer, ok
}

// identify completes the handshake of TLS, if there is one, and returns who is at the other end of conn.
func identify(conn net.Conn) (Peer, error) {
	peer := Peer{Addr: conn.RemoteAddr()}
	if secure, ok := conn.(*tls.Conn); ok {
		if err := secure.Handshake(); err != nil {
			return peer, err
		}
		if shown := secure.ConnectionState().PeerCertificates; len(shown) > 0 {
			peer.Certificate = shown[0]
		}
	}
	if socket, ok := link.Socket(conn).(*net.UnixConn); ok && linux.Present {
		who, err := sockaddr.Peer(socket)
		if err != nil {
			return peer, err
		}
		peer.Credentials = &who
	}
	return peer, nil
}

// same reports whether two connections lead to the same peer, as far as the transport can tell.
func (p Peer) same(other Peer) bool {
	a, b := p.Credentials, other.Credentials
	if (a == nil) != (b == nil) || a != nil && (a.PID != b.PID || a.UID != b.UID || a.GID != b.GID) {
		return false
	}
	return p.Certificate.Equal(other.Certificate)
}

// sameHost reports false for TCP connections from two addresses, which is all that tells clients apart without TLS.
func (p Peer) sameHost(other Peer) bool {
	a, isTCP := p.Addr.(*net.TCPAddr)
	b, alsoTCP := other.Addr.(*net.TCPAddr)
	return p.Certificate != nil || isTCP == alsoTCP && (!isTCP || a.IP.Equal(b.IP))
}

func isUnix(addr net.Addr) bool { return addr != nil && addr.Network() == "unix" }
