package rpcbinder

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/nodes"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

// These tests do what libbinder does under load or in a race, which no recording shows.

// join adds a connection to the session of a raw client.
func (p *puppet) join(t *testing.T, address string, incoming bool) {
	check(t, p.send(0, rawCall(0, 2, nil)))
	m, err := p.next()
	check(t, err)
	if incoming {
		p.dial(t, address, slices.Concat(words(2, 1, 0, 32<<16), m.bytes[40:]))
		_, err = io.ReadFull(p.conns[len(p.conns)-1], make([]byte, 8))
		check(t, err)
	} else {
		p.dial(t, address, slices.Concat(words(2, 0, 0, 32<<16), m.bytes[40:], words(0x696363, 0)))
	}
	p.listen(len(p.conns) - 1)
}

// libbinder hands a call back on any connection that it calls on, and replies only when that write is done. That
// may be the connection whose oneway handler made the call.
func TestOnewayHandlerLeavesRoomForReleases(t *testing.T) {
	const oneways, callbacks = 3, 1000
	done := make(chan error, oneways)
	address := run(t, NewServer(object(func(ctx context.Context, _ uint32, req, _ *parcel.Parcel) (err error) {
		o := binder.ReadObject(req)
		for i := 0; i < callbacks && err == nil; i++ {
			err = o.Ping(ctx)
		}
		done <- err
		return nil
	}), quiet), "unix")
	p := rawClient(t, address, 2)
	p.join(t, address, true)
	for n := range uint32(oneways) {
		call := patched(rawCall(serversFirst, 1, words(1, clientsFirst, 0, 12), 0), 32, n)
		check(t, p.send(0, patched(call, 28, 1)))
	}
	for range oneways * callbacks {
		_, err := p.next()
		check(t, err)
		check(t, p.send(0, rawRelease(clientsFirst, 1)))
		check(t, p.send(1, rawReply(0, nil)))
	}
	for range oneways {
		check(t, receive(t, done))
	}
}

// libbinder forgets an object's oneway number with its proxy, although the object may be on its way to it again.
// It then counts from 0, over all its connections.
func TestOnewayNumbersStartAgainOutOfOrder(t *testing.T) {
	for _, before := range []uint32{1, 2, 5} {
		t.Run(fmt.Sprint(before), func(t *testing.T) {
			d := newDesk()
			address := run(t, NewServer(d.self, func(o *options) { o.doubt = patience }), "unix")
			p := rawClient(t, address, 2)
			p.join(t, address, false)
			for n := range before {
				check(t, p.send(0, rawOneway(serversFirst, codeNote, n, rawArgs(n))))
			}
			check(t, p.send(0, rawCall(0, 0, nil)))
			check(t, p.awaitStatus(0))
			check(t, p.send(0, rawRelease(serversFirst, 1)))

			check(t, p.send(1, rawOneway(serversFirst, codeNote, 1, rawArgs(before+1))))
			time.Sleep(10 * time.Millisecond) // no event says that it has been read, and the test passes either way
			check(t, p.send(0, rawOneway(serversFirst, codeNote, 0, rawArgs(before))))
			check(t, p.send(0, rawOneway(serversFirst, codeNote, 2, rawArgs(before+2))))
			ctx, cancel := context.WithTimeout(t.Context(), patience/4)
			defer cancel()
			equal(t, fmt.Sprint(d.await(ctx, int(before+3))), fmt.Sprint([]int{0, 1, 2, 3, 4, 5, 6, 7}[:before+3]))
		})
	}
}

// A callback that is passed again and again, to a peer that keeps it, is not held up for long.
func TestOnewayNumbersGoOn(t *testing.T) {
	d := newDesk()
	address := run(t, NewServer(d.self), "unix")
	p := rawClient(t, address, 2)
	p.join(t, address, false)
	for n := range uint32(4) {
		check(t, p.send(int(n%2), rawOneway(serversFirst, codeNote, n, rawArgs(n))))
		check(t, p.send(int(n%2), rawCall(0, 0, nil)))
		check(t, p.awaitStatus(0))
	}
	equal(t, fmt.Sprint(d.await(t.Context(), 4)), "[0 1 2 3]")
}

// libbinder hands back the oneway calls that it holds along with any other call, and ends the session at the
// 10,000th that it holds. Here its first thread is at a slow oneway call, and its second holds the rest.
func TestOnewayCallsDoNotRunFarAhead(t *testing.T) {
	sent := make(chan *binder.Object, 1)
	address := run(t, NewServer(object(func(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
		sent <- binder.ReadObject(req)
		return nil
	}), quiet), "unix")
	p := rawClient(t, address, 2)
	p.join(t, address, true)
	p.join(t, address, true)
	check(t, p.send(0, rawCall(serversFirst, 1, words(1, clientsFirst, 0, 12), 0)))
	check(t, p.awaitStatus(0))
	o := receive(t, sent)
	// The server may still be setting a connection up. Two calls at once show that it has done so.
	one, other := start(t.Context(), o, 2, nil), start(t.Context(), o, 2, nil)
	for _, conn := range []int{receive(t, p.messages).conn, receive(t, p.messages).conn} {
		check(t, p.send(conn, rawReply(0, nil)))
	}
	check(t, receive(t, one))
	check(t, receive(t, other))
	check(t, o.Send(t.Context(), 1, nil))
	slow := receive(t, p.messages).conn

	// Two calls at once take both connections. One of them is a long poll, behind the slow call.
	first := start(t.Context(), o, 2, nil)
	fast := receive(t, p.messages).conn
	poll := start(t.Context(), o, 2, nil)
	equal(t, le.Uint64(receive(t, p.messages).bytes[16:]), 0) // a special call goes before it
	equal(t, receive(t, p.messages).conn, slow)
	check(t, p.send(fast, rawReply(0, nil)))
	check(t, receive(t, first))

	send := func(send func(context.Context, uint32, *parcel.Parcel) error) error {
		err := send(t.Context(), 1, nil)
		if err == nil {
			equal(t, receive(t, p.messages).conn, fast)
			check(t, p.send(fast, rawRelease(clientsFirst, 1)))
		}
		return err
	}
	for range nodes.MaxHeld / 4 {
		check(t, send(o.Send))
	}
	wantError(t, send(o.TrySend), binder.ErrBufferFull)
	check(t, p.send(slow, rawReply(0, words(2))))
	for range nodes.MaxHeld / 2 {
		check(t, send(o.Send))
	}
	check(t, p.send(slow, rawReply(0, nil)))
	check(t, receive(t, poll))
}

// What is read ahead for the sake of releases has a limit, and then the socket holds the sender back.
func TestSlowOnewayHandlerHoldsBackLibbinder(t *testing.T) {
	g := newGate()
	defer g.open()
	p := rawClient(t, run(t, NewServer(g.Object, quiet), "unix"), 2)
	var flood []byte
	for n := range uint32(200) {
		flood = append(flood, rawOneway(serversFirst, 1, n, make([]byte, 64<<10))...)
	}
	check(t, p.conns[0].SetWriteDeadline(time.Now().Add(500*time.Millisecond)))
	sent, err := p.conns[0].Write(flood)
	wantError(t, err, os.ErrDeadlineExceeded)
	equal(t, sent < 6<<20, true)
}

// This is the guide's recipe, with certificates that name no host, as libbinder's do.
func TestKnownCertificates(t *testing.T) {
	selfSigned := func() tls.Certificate {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		check(t, err)
		der, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key)
		check(t, err)
		leaf, err := x509.ParseCertificate(der)
		check(t, err)
		return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
	}
	errStranger := errors.New("a stranger")
	with := func(own, known tls.Certificate) Option {
		return WithTLS(&tls.Config{
			Certificates: []tls.Certificate{own}, ClientAuth: tls.RequireAnyClientCert, InsecureSkipVerify: true,
			VerifyConnection: func(state tls.ConnectionState) error {
				if !state.PeerCertificates[0].Equal(known.Leaf) {
					return errStranger
				}
				return nil
			},
		})
	}
	server, client, stranger := selfSigned(), selfSigned(), selfSigned()
	address := run(t, NewServer(newDesk().self, quiet, with(server, client)), "tcp")
	check(t, overTCP.dial(t, address, with(client, server)).Root().Ping(t.Context()))
	_, err := overTCP.tryDial(t, address, with(client, stranger))
	wantError(t, err, errStranger)
	for _, own := range []Option{with(stranger, server), WithTLS(&tls.Config{InsecureSkipVerify: true})} {
		_, err = overTCP.tryDial(t, address, own)
		wantError(t, err, binder.ErrRefused)
	}
}

func TestServerWithoutThreads(t *testing.T) {
	l, server := listen(t, "unix"), NewServer(newDesk().self, asLibbinder, WithConnections(1))
	defer server.Close()
	go func() {
		if conn, err := l.Accept(); err == nil {
			_ = server.ServeConn(conn) // Dial would fail
		}
	}()
	_, err := overUnix.tryDial(t, l.Addr().String(), WithHandshakeTimeout(time.Second))
	wantError(t, err, context.DeadlineExceeded)
	equal(t, strings.Contains(err.Error(), "WithIncoming(0)"), true)
}

// The mark takes 64 bits, which no random id has in practice, and leaves 192 to guess.
func TestSessionIDs(t *testing.T) {
	first, varies := wire.NewSessionID(true), wire.SessionID{}
	for range 100 {
		id := wire.NewSessionID(true)
		equal(t, id.Marked() && !wire.NewSessionID(false).Marked(), true)
		for i := range id {
			varies[i] |= id[i] ^ first[i]
		}
	}
	equal(t, fmt.Sprintf("%x", varies[:]), strings.Repeat("00", 8)+strings.Repeat("ff", 24))
	for bit := range 64 {
		id := first
		id[bit/8] ^= 1 << (bit % 8)
		equal(t, id.Marked(), false)
	}
}
