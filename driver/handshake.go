package driver

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

const (
	// helloTimeout is how long a new connection may stay silent. It counts against its quota meanwhile.
	helloTimeout = 10 * time.Second
	maxRefusal   = 512
	// loggedRefusals is how many a second reach the log, which a stranger could otherwise fill.
	loggedRefusals = 10
)

// A throttle spaces the refusals in the log. Only the loop uses it.
type throttle struct {
	since time.Time
	count int
}

func (t *throttle) allow(now time.Time) bool {
	if now.Sub(t.since) >= time.Second {
		*t = throttle{since: now}
	}
	t.count++
	return t.count <= loggedRefusals
}

// A refusal is why a connection is not let in.
type refusal struct {
	failure
	cause error
}

// greet runs the handshake, off the loop, and hands the connection to it.
func (b *Broker) greet(sock *net.UnixConn) {
	if who, why := b.admit(sock); why != nil {
		b.refuse(sock, who, why)
	}
}

func (b *Broker) refuse(sock *net.UnixConn, who fdpass.Credentials, why *refusal) {
	logged := false
	b.loop.do(func() {
		b.loop.router.stats.Refused++
		logged = b.refusals.allow(b.loop.router.now)
	})
	if logged {
		b.config.Logger.Warn("connection refused", "pid", who.PID, "uid", who.UID, "reason", why.cause)
	}
	w := wire.Welcome{Magic: wire.Magic, Version: wire.Version, Status: why.status, Count: uint64(why.actual), Limit: uint64(why.limit)}
	text := why.cause.Error()
	// The socket is empty, so this does not wait; and whether it arrives is the peer's concern.
	_, _ = sock.Write(append(wire.Bytes(&w), text[:min(len(text), maxRefusal)]...))
}

func credentials(sock *net.UnixConn) (who fdpass.Credentials, err error) {
	err = withSocket(sock, func(fd int) (err error) {
		who, err = fdpass.PeerCredentials(fd)
		return err
	})
	return who, err
}

func (b *Broker) admit(sock *net.UnixConn) (who fdpass.Credentials, why *refusal) {
	who, err := credentials(sock)
	if err == nil {
		err = b.rules.Load().admit(who)
	}
	if err != nil {
		return who, &refusal{*failed(wire.Denied), err}
	}

	p := &process{who: who}
	var over *failure
	if !b.loop.do(func() { p.account, over = b.loop.router.ledger.open(who.UID, who.PID) }) {
		return who, nil
	}
	if over != nil {
		return who, &refusal{*over, errors.New(over.String())}
	}
	joined := false
	if joined, why = b.welcome(sock, p); !joined {
		b.loop.do(p.account.close)
	}
	return who, why
}

// welcome reads the Hello and sets p up. A peer that just leaves, as a probe does, is no refusal.
func (b *Broker) welcome(sock *net.UnixConn, p *process) (joined bool, why *refusal) {
	var packet [128]byte
	_ = sock.SetReadDeadline(time.Now().Add(b.helloTimeout)) // fails only when closed, and so does Read
	n, err := sock.Read(packet[:])
	var hello wire.Hello
	copy(wire.Bytes(&hello), packet[:n])
	var timeout net.Error
	switch {
	case errors.As(err, &timeout) && timeout.Timeout():
		return false, &refusal{*failed(wire.Denied), fmt.Errorf("no hello within %v", b.helloTimeout)}
	case err != nil:
		return false, nil
	case hello.Magic != wire.Magic || hello.Version == wire.Version && n != len(wire.Bytes(&hello)):
		return false, &refusal{*failed(wire.Denied), fmt.Errorf("a first packet of %d bytes that is no hello", n)}
	case hello.Version != wire.Version:
		return false, &refusal{
			failure{wire.WrongVersion, int64(hello.Version), wire.Version},
			fmt.Errorf("the process speaks protocol version %d, the broker %d", hello.Version, wire.Version),
		}
	}
	p.name = string(bytes.TrimRight(hello.Name[:], "\x00"))
	p.lanes.maxIn, p.lanes.maxOut = int(min(hello.MaxLanesIn, wire.MaxLanesIn)), int(hello.MaxLanesOut)

	c := &conn{process: p, loop: b.loop, sock: -1, unclaimed: map[uint64]*fileSet{}, unsent: map[uint64][]int{}}
	if c.memory, err = newMemory(b.config.sizes()); err != nil {
		return false, &refusal{*failed(wire.NoResources), err}
	}
	if err = c.open(sock, b.config.sizes()); err == nil {
		b.loop.do(func() {
			err = b.loop.join(c)
			joined = err == nil
		})
	}
	if joined {
		return true, nil
	}
	if err != nil && !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ECONNRESET) {
		why = &refusal{*failed(wire.NoResources), err}
	}
	fdpass.CloseAll([]int{c.sock}) // without shutting it down, so that the refusal can be sent
	c.sock = -1
	c.close()
	return false, why
}

// open lays c's rings and buffers over its memory, and duplicates sock.
func (c *conn) open(sock *net.UnixConn, sizes wire.Sizes) error {
	control, p := sizes.Control(c.control.Bytes()), c.process
	p.port, p.arena, p.status, p.inbox = c, control.Arena, control.Status, newInbox(c.buffer.Bytes())
	var errs [4]error
	c.up, errs[0] = ringbuf.NewConsumer(control.Up)
	c.down.Ring, errs[1] = ringbuf.NewProducer(control.Down)
	c.replies, errs[2] = ringbuf.NewProducer(control.Replies)
	errs[3] = withSocket(sock, func(fd int) (err error) {
		c.sock, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	return errors.Join(errs[:]...)
}

func withSocket(sock *net.UnixConn, use func(fd int) error) error {
	raw, err := sock.SyscallConn()
	if err != nil {
		return err
	}
	var used error
	err = raw.Control(func(fd uintptr) { used = use(int(fd)) })
	return errors.Join(err, used)
}
