// Package stream is a net.Conn over shared memory, for what is a flow of bytes rather than a call.
//
// [Listen] and [Dial] connect by service name, and code written for sockets, such as net/http or
// gRPC, runs over them unchanged. [Pipe] makes a stream whose far end travels in a parcel. Binder
// only sets a stream up and reports the peer's death; the bytes go through a ring in each direction,
// with no system call while both sides are busy.
//
// Neither end trusts the other: a faulty peer can send wrong bytes or break its own stream, and no more.
package stream

import (
	"cmp"
	"io"
	"net"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/collect"
)

const network = "gobinder"

var noDeadline time.Time

// A Conn is one end of a stream. It behaves as a Unix socket does. Once the peer has closed or died,
// Read returns what was written before and then io.EOF, and Write fails with syscall.EPIPE. The same
// happens when either side's [binder.Process] closes. A stream outlives the broker.
//
// Its methods may be called from any goroutine. Reads run one at a time, and so do Writes.
type Conn struct {
	channel       *channel
	local, remote address
	guard         atomic.Pointer[collect.Guard] // nil after Close
}

var _ net.Conn = (*Conn)(nil)

func newConn(c *channel, local, remote string) *Conn {
	conn := &Conn{channel: c, local: address{name: local}, remote: address{name: remote, peerOf: c}}
	conn.guard.Store(openConns.Guard(c, 1))
	return conn
}

// A dropped Conn also keeps its peer's descriptors, and often a goroutine there.
var openConns = collect.Gauge{Step: 32, Ignore: 4}

// End implements collect.Ender.
func (c *channel) End() { _ = c.close() }

// Read implements net.Conn.
func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.channel.in.read(p)
	return n, c.failure("read", err)
}

// Write implements net.Conn. It waits once 256 KiB are unread; each Write counts for at least 16 bytes.
func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.channel.out.write(p)
	return n, c.failure("write", err)
}

// Close ends both directions. The peer can still read what was written.
func (c *Conn) Close() error {
	c.guard.Swap(nil).Disarm()
	return c.failure("close", c.channel.close())
}

// CloseWrite ends this side's writing: the peer reads the rest and then io.EOF.
func (c *Conn) CloseWrite() error { return c.failure("close", c.channel.closeWrite()) }

// CloseRead makes the peer's writes fail. Read returns what has arrived and then io.EOF.
func (c *Conn) CloseRead() error { return c.failure("close", c.channel.closeRead()) }

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(t time.Time) error {
	return cmp.Or(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadline(&c.channel.in.side, t) }

// SetWriteDeadline implements net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.channel.out.side, t) }

func (c *Conn) setDeadline(s *side, t time.Time) error {
	err := s.bell.file.SetReadDeadline(t) // a writer too waits by reading its bell
	s.disturbed.Store(true)
	return c.failure("set", err)
}

// LocalAddr returns the service's name on a listener's side, and otherwise "unnamed".
func (c *Conn) LocalAddr() net.Addr { return c.local }

// RemoteAddr returns the service's name on a dialer's side, and otherwise "unnamed". See [PeerOf].
func (c *Conn) RemoteAddr() net.Addr { return c.remote }

// Peer returns the process at the other end, as the kernel identified it. It reports false only for
// a [Pipe] whose end has not been opened yet.
func (c *Conn) Peer() (binder.Identity, bool) { return PeerOf(c.remote) }

// failure gives err the form of a socket's. Using c also keeps it from the collector until then.
func (c *Conn) failure(op string, err error) error {
	if runtime.KeepAlive(c); err == nil {
		return nil
	}
	if c.channel.closed.Load() {
		err = net.ErrClosed
	} else if err == io.EOF { //nolint:errorlint // callers compare it
		return err
	}
	return &net.OpError{Op: op, Net: network, Source: c.local, Addr: c.remote, Err: err}
}

type address struct {
	name   string
	peerOf *channel // set in a remote address
}

func (address) Network() string  { return network }
func (a address) String() string { return cmp.Or(a.name, "unnamed") }

// PeerOf is [Conn.Peer] for code that sees only a connection's remote address, as a gRPC handler
// does. It reports false for any other address, such as a TCP client's.
func PeerOf(remote net.Addr) (binder.Identity, bool) {
	if a, ok := remote.(address); ok && a.peerOf != nil {
		if who := a.peerOf.peer.Load(); who != nil {
			return *who, true
		}
	}
	return binder.Identity{}, false
}
