// Package link is one connection of RPC Binder after its set-up: messages in and out, with their
// descriptors, and the memory of their parcels. It gives no message a meaning.
//
// Whoever wants the next message reads it, so a call changes goroutine nowhere. If nobody has read for a
// while, a watcher does: it hears of the peer's death and takes its releases. It leaves with the first other
// message, which it passes on, unless it is asked to read past oneway calls.
package link

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

const (
	// unreadFor is how long a connection goes unread before it gets a watcher; it may be twice that.
	unreadFor = 20 * time.Millisecond
	// relaxedFor takes its place where little depends on the watcher, since each tick slows the calls that follow it.
	relaxedFor = 250 * time.Millisecond
	// farewellFor is how long TLS may take to say that it is closing.
	farewellFor = 100 * time.Millisecond
	// maxAhead is the cost of unreceived messages at which the watcher stops.
	maxAhead = 4 << 20
)

// ErrInterrupted means that the context of Receive has ended. The connection can still be read.
var ErrInterrupted = errors.New("interrupted")

// Events hears of what happens on a connection. No lock of the connection's is held.
type Events interface {
	// HandedBack reports a DEC_STRONG.
	HandedBack(a wire.Address, amount uint32)
	// Watched says that the watcher has a message for Receive, and asks whether to read on if that is oneway.
	Watched() (readOn bool)
	// Failed reports that a read or a write has failed.
	Failed(err error)
}

// A Conn is a connection. One goroutine at a time may receive; the other methods may run at any time.
type Conn struct {
	conn      net.Conn
	raw       syscall.RawConn // if it is a plain socket
	unix      *net.UnixConn   // if it is a plain Unix socket
	files     bool
	deadlines bool
	maxBody   int
	events    Events

	in          reader
	readStep    func(uintptr) bool
	interrupt   func()
	interrupted chan struct{}
	watched     chan struct{} // has a token after the watcher has read

	out struct {
		sync.Mutex
		current *Out
		wait    bool
		err     error
		step    func(uintptr) bool
	}

	mu          sync.Mutex
	reading     bool // some goroutine is in read
	watching    bool // that is the watcher, or it has yet to add its message to ahead
	wanted      bool // Receive has run since the watcher began
	ahead       queue
	turns, seen uint // how often reading has changed, and had at the last tick
	timer       *time.Timer
	armed       bool
	relaxed     bool
	oneways     bool          // some have come
	patience    time.Duration // of a connection that drains
	err         error
	closing     sync.Once
}

// New takes over conn. With files it must be a Unix socket.
func New(conn net.Conn, files bool, maxBody int, events Events) *Conn {
	c := &Conn{
		conn: conn, files: files, maxBody: maxBody, events: events, deadlines: conn.SetDeadline(time.Time{}) == nil,
		interrupted: make(chan struct{}, 1), watched: make(chan struct{}, 1),
	}
	switch conn.(type) {
	case *net.UnixConn, *net.TCPConn:
		c.raw, _ = conn.(syscall.Conn).SyscallConn() // it fails only for a connection that every use fails on
	}
	if c.unix, _ = conn.(*net.UnixConn); c.unix != nil {
		c.in.control = make([]byte, unix.CmsgSpace(4*wire.MaxFiles)+unix.CmsgSpace(32))
	}
	c.in.buffer, c.readStep, c.out.step = make([]byte, readBuffer), c.readSocket, c.writeSocket
	c.interrupt = func() {
		_ = conn.SetReadDeadline(longAgo)
		c.interrupted <- struct{}{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer, c.armed = time.AfterFunc(unreadFor, c.tick), true
	return c
}

var longAgo = time.Unix(1, 0)

// Receive returns the next TRANSACT or REPLY.
func (c *Conn) Receive(ctx context.Context) (*Message, error) {
	done := ctx.Done()
	c.mu.Lock()
	if done != nil && !c.deadlines && len(c.ahead.list) == 0 {
		c.watch()
	}
	if c.watching || len(c.ahead.list) > 0 {
		defer c.mu.Unlock()
		return c.fromWatcher(done)
	}
	if err := c.err; err != nil {
		c.mu.Unlock()
		return nil, err
	}
	c.reading = true
	c.turns++
	c.mu.Unlock()
	if done == nil {
		return c.endRead(c.read())
	}
	stop := context.AfterFunc(ctx, c.interrupt)
	m, err := c.read()
	if !stop() {
		<-c.interrupted
		if _ = c.conn.SetReadDeadline(time.Time{}); errors.Is(err, os.ErrDeadlineExceeded) {
			err = ErrInterrupted
		}
	}
	return c.endRead(m, err)
}

func (c *Conn) endRead(m *Message, err error) (*Message, error) {
	failed := err != nil && err != ErrInterrupted //nolint:errorlint // never wrapped
	c.mu.Lock()
	if c.reading = false; failed && c.err == nil {
		c.err = err
	}
	c.oneways = c.oneways || m != nil && m.Oneway
	if c.turns++; c.err != nil {
		c.in.drop()
	} else {
		c.arm()
	}
	c.mu.Unlock()
	if failed {
		c.events.Failed(err)
		c.Close()
	}
	return m, err
}

// Relax says that the peer's death and its releases show on other connections. Then the watcher may come later,
// unless the peer makes oneway calls on this one.
func (c *Conn) Relax() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.relaxed = true
}

func (c *Conn) arm() {
	if c.armed || c.err != nil {
		return
	}
	if c.armed = true; c.relaxed && !c.oneways && c.patience == 0 {
		c.timer.Reset(relaxedFor)
	} else {
		c.timer.Reset(max(unreadFor, c.patience))
	}
}

// tick runs only while the connection is in use, so a call costs no change to a timer, and idle is free.
func (c *Conn) tick() {
	c.mu.Lock()
	c.armed = false
	quiet := c.turns == c.seen
	over := quiet && c.reading && c.patience > 0
	if c.seen = c.turns; quiet {
		c.watch()
	}
	if c.seen != c.turns && c.patience > 0 || !quiet {
		c.arm()
	}
	c.mu.Unlock()
	if over {
		c.Close()
	}
}

// IsUnix reports whether what has been written is already with the peer.
func (c *Conn) IsUnix() bool {
	_, ok := Socket(c.conn).(*net.UnixConn)
	return ok
}

// Socket returns the connection beneath TLS, if there is TLS.
func Socket(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}

// Drain fails all writes, and lets Receive return what the peer has sent before it fails too. Where that
// may still be on its way, Receive waits for it, until nothing has come for patience.
func (c *Conn) Drain(patience time.Duration) {
	_ = c.conn.SetWriteDeadline(longAgo)
	if socket, ok := Socket(c.conn).(*net.UnixConn); ok {
		_ = socket.CloseRead()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.patience, c.armed = patience, false
	c.turns++
	c.arm()
}

// Close closes the connection, and waits for that if another goroutine is doing it.
func (c *Conn) Close() {
	c.closing.Do(func() {
		c.mu.Lock()
		if c.err == nil {
			c.err = net.ErrClosed
		}
		if c.timer.Stop(); !c.reading {
			c.in.drop()
		}
		c.mu.Unlock()
		if socket := Socket(c.conn); socket != c.conn {
			defer time.AfterFunc(farewellFor, func() { _ = socket.Close() }).Stop()
		}
		_ = c.conn.Close()
	})
}

// Free closes the connection, and drops what the watcher has read. No Receive may be running, and later ones fail.
func (c *Conn) Free() {
	c.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	for m, _ := c.fromWatcher(nil); m != nil; m, _ = c.fromWatcher(nil) {
		m.Free()
	}
}
