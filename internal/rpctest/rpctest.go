// Package rpctest lets a test serve and reach an object over each transport of package rpcbinder, also
// between processes. It uses only abstract Unix sockets and the loopback interface.
package rpctest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/rpcbinder"
)

// A Transport is a kind of connection.
type Transport string

// The transports. Only Unix carries descriptors.
const (
	Unix Transport = "unix"
	TCP  Transport = "tcp"
	TLS  Transport = "tls"
)

// All lists them.
var All = []Transport{Unix, TCP, TLS}

func (tr Transport) network() string {
	if tr == Unix {
		return "unix"
	}
	return "tcp"
}

func (tr Transport) options(extra []rpcbinder.Option) []rpcbinder.Option {
	own := map[Transport]rpcbinder.Option{
		Unix: rpcbinder.WithFiles(true), TCP: rpcbinder.AllowUnauthenticated(), TLS: rpcbinder.WithTLS(mutualTLS()),
	}
	return append([]rpcbinder.Option{own[tr]}, extra...)
}

// Serve serves root at a new address, until stop is called.
func (tr Transport) Serve(root *binder.Object, opts ...rpcbinder.Option) (address string, stop func() error, err error) {
	if address = "127.0.0.1:0"; tr == Unix {
		address = "@gobinder-rpctest-" + rand.Text()
	}
	listener, err := net.Listen(tr.network(), address)
	if err != nil {
		return "", nil, err
	}
	server, served := rpcbinder.NewServer(root, tr.options(opts)...), make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	return listener.Addr().String(), sync.OnceValue(func() error {
		_ = server.Close()
		return <-served
	}), nil
}

// Dial opens a session that lasts as long as the test.
func (tr Transport) Dial(t testing.TB, address string, opts ...rpcbinder.Option) *rpcbinder.Session {
	t.Helper()
	session, err := rpcbinder.Dial(t.Context(), tr.network(), address, tr.options(opts)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close() })
	return session
}

// Join serves root in this process and dials it. Both ends get opts.
func (tr Transport) Join(t testing.TB, root *binder.Object, opts ...rpcbinder.Option) *rpcbinder.Session {
	t.Helper()
	address, stop, err := tr.Serve(root, opts...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Error(err)
		}
	})
	return tr.Dial(t, address, opts...)
}

// mutualTLS serves both ends. Its key is no secret, so that every process comes to the same certificate.
var mutualTLS = sync.OnceValue(func() *tls.Config {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	der, err := x509.CreateCertificate(nil, template, template, key.Public(), key)
	if err != nil {
		panic(err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		panic(err)
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(leaf)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		RootCAs:      trusted, ServerName: "127.0.0.1", ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert,
	}
})
