package cli

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
)

// expose returns the job, its address, and a shell that has no broker.
func (s shell) expose(args ...string) (job, string, shell) {
	s.t.Helper()
	j := s.start(append([]string{"expose", "sample"}, args...)...)
	line := j.next()
	address, ok := strings.CutPrefix(line, "listening on ")
	if !ok {
		s.t.Fatal(line)
	}
	return j, address, shell{t: s.t, socket: filepath.Join(s.t.TempDir(), "absent")}
}

func socketPath(t *testing.T) string {
	t.Chdir(t.TempDir()) // a whole path may be too long for a socket
	return "rpc.sock"
}

func TestExposeAndCallOverRPC(t *testing.T) {
	sh, sys, server := newSystem(t)
	path := socketPath(t)
	exposed, address, far := sh.expose("unix:" + path)
	wantMatch(t, far.ok("ping", "--rpc", address), `^unix:rpc.sock answered in`)
	wantJSON(t, far.ok("call", "--rpc", address, "add", "40", "-2"), "38")
	wantMatch(t, far.ok("describe", "--rpc", address), `long add\(`)
	wantMatch(t, far.ok("dump", "--rpc", address, "word"), `word`)
	far.fails(1, "on purpose", "call", "--rpc", address, "fail", "on purpose")
	far.fails(1, "no broker in which to find", "call", "--rpc", address, "1", "service", "sample")
	far.fails(1, "descriptor", "call", "--rpc", address, "open", os.DevNull)
	far.ok("call", "--rpc", "--rpc-files", address, "open", os.DevNull)
	sh.fails(1, "address already in use", "expose", "sample", address)

	server.Kill()
	sys.Start("sample", bindertest.Args("sample"))
	wantJSON(t, far.ok("call", "--rpc", address, "add", "1", "2"), "3")

	exposed.interrupt()
	exposed.ends(0)
	if _, err := os.Lstat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the socket is left: %v", err)
	}
	far.fails(1, "no such file", "ping", "--rpc", address)
}

func TestExposeReplacesOnlyADeadSocket(t *testing.T) {
	sh, _, _ := newSystem(t)
	path := socketPath(t)
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	sh.fails(1, "address already in use", "expose", "sample", "unix:"+path)
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: "dead.sock"})
	if err != nil {
		t.Fatal(err)
	}
	dead.SetUnlinkOnClose(false)
	dead.Close()
	_, address, far := sh.expose("unix:dead.sock")
	far.ok("ping", "--rpc", address)
}

func TestExposeLendsTheIdentityOnlyWhenTold(t *testing.T) {
	sh, _, _ := newSystem(t, bindertest.WithConfig(host.Config{Permissions: map[string]host.Who{"sample.admin": {Users: []string{"*"}}}}))
	_, address, far := sh.expose("tcp:127.0.0.1:0", "--allow-unauthenticated")
	far.fails(1, "an anonymous caller lacks the permission", "call", "--rpc", address, "guarded")
	_, address, far = sh.expose("tcp:127.0.0.1:0", "--allow-unauthenticated", "--lend-identity")
	far.fails(1, "guarded is unimplemented", "call", "--rpc", address, "guarded") // which comes after the check
}

func TestBadRPCCommandLines(t *testing.T) {
	sh, _, _ := newSystem(t)
	sh.fails(2, "add --allow-unauthenticated", "expose", "sample", "tcp:127.0.0.1:0")
	sh.fails(2, "add --allow-unauthenticated", "expose", "sample", "unix:@"+rand.Text())
	sh.fails(2, "needs --tls-cert, --tls-key and --tls-peers", "expose", "sample", "tls:127.0.0.1:0", "--tls-cert", "c")
	sh.fails(2, "would not use TLS", "expose", "sample", "tcp:127.0.0.1:0", "--allow-unauthenticated", "--tls-cert", "c")
	sh.fails(2, "want unix:PATH", "ping", "--rpc", "sample")
	sh.fails(2, "need --rpc", "ping", "sample", "--tls-cert", "c")
	sh.fails(1, "service not found", "expose", "absent", "unix:"+socketPath(t))
}

// A credential is a certificate and its key, also as files.
type credential struct {
	cert          *x509.Certificate
	key           ed25519.PrivateKey
	certAt, keyAt string
}

// newCredential is signed by itself, and can sign others, if signer is nil.
func newCredential(t *testing.T, signer *credential, hosts ...net.IP) *credential {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := t.TempDir()
	c := &credential{certAt: filepath.Join(dir, "cert"), keyAt: filepath.Join(dir, "key"), cert: &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: rand.Text()}, NotAfter: time.Now().Add(time.Hour),
		IPAddresses: hosts, IsCA: signer == nil, BasicConstraintsValid: true,
	}}
	var err error
	_, c.key, err = ed25519.GenerateKey(nil)
	if check(err); signer == nil {
		signer = c
	}
	der, err := x509.CreateCertificate(nil, c.cert, signer.cert, c.key.Public(), signer.key)
	check(err)
	c.cert, err = x509.ParseCertificate(der)
	check(err)
	key, err := x509.MarshalPKCS8PrivateKey(c.key)
	check(err)
	check(os.WriteFile(c.certAt, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	check(os.WriteFile(c.keyAt, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return c
}

func (c *credential) flags(peers *credential, args ...string) []string {
	return slices.Concat(args, []string{"--tls-cert", c.certAt, "--tls-key", c.keyAt, "--tls-peers", peers.certAt})
}

func TestEachEndOfTLSChecksTheOther(t *testing.T) {
	sh, _, _ := newSystem(t)
	authority, stranger := newCredential(t, nil), newCredential(t, nil)
	client, named := newCredential(t, authority), newCredential(t, authority, net.IPv4(127, 0, 0, 1))

	_, address, far := sh.expose(named.flags(authority, "tls:127.0.0.1:0")...)
	far.ok(client.flags(authority, "ping", "--rpc", address)...)
	far.fails(1, "unknown authority", client.flags(stranger, "ping", "--rpc", address)...)
	far.fails(1, "", stranger.flags(authority, "ping", "--rpc", address)...)
	far.fails(1, "holds no certificate", client.flags(&credential{certAt: client.keyAt}, "ping", "--rpc", address)...)

	// A certificate that names no host serves only if it is listed itself.
	_, address, far = sh.expose(client.flags(stranger, "tls:127.0.0.1:0")...)
	far.ok(stranger.flags(client, "ping", "--rpc", address)...)
	far.fails(1, "127.0.0.1", stranger.flags(authority, "ping", "--rpc", address)...)
}
