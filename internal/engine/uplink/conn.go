// Package uplink is a process's link to one broker: the handshake, the shared memory, the messages that
// go up, and the descriptors that go either way. It gives no message a meaning.
package uplink

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// A Conn is one link. Its exported fields never change, and its methods may run at the same time unless
// they say otherwise.
type Conn struct {
	Welcome  wire.Welcome
	Features wire.Features
	Epoch    time.Time // when the broker's clock read 0, if it has the feature Deadlines

	Memory        uses.Count // of all that follows
	Status        *wire.StatusPage
	Buffer        []byte // the receive buffer, read-only
	Arena         *parcelmem.Arena
	Down, Replies *ringbuf.Consumer

	closer *closer.Closer
	socket socket
	hangup hangup
	err    atomic.Pointer[error]

	peerIsBroker bool // see wire.OwnListener

	out struct {
		sync.Mutex
		wire.Outbox
		closed bool
		tail   []byte // room to build one
	}
}

// open takes over sock and the descriptors of the Welcome.
func (c *Conn) open(sock int, fds []int) error {
	w, bell := &c.Welcome, fds[2]
	controlMap, err1 := parcelmem.Map(fds[0], w.ControlSize(), shm.ReadWrite)
	bufferMap, err2 := parcelmem.Map(fds[1], int(w.Buffer), shm.ReadOnly)
	c.Memory.Start(func() { parcelmem.Retire(controlMap, bufferMap) })
	c.socket.fd, c.socket.turn = sock, make(chan struct{}, 1)
	c.socket.Start(func() { fdpass.CloseAll([]int{sock, bell}) })
	err := errors.Join(err1, err2)
	if err == nil {
		c.Buffer = bufferMap.Bytes()
		err = c.openRings(w.Control(controlMap.Bytes()), func() { wire.Ring(bell) })
	}
	if err == nil {
		err = c.hangup.open(sock, c.peerIsBroker)
	}
	if err != nil {
		c.Memory.Release()
		c.socket.Release()
	}
	return err
}

func (c *Conn) openRings(control wire.Control, ringBell func()) error {
	var errs [3]error
	c.out.Ring, errs[0] = ringbuf.NewProducer(control.Up)
	c.Down, errs[1] = ringbuf.NewConsumer(control.Down)
	c.Replies, errs[2] = ringbuf.NewConsumer(control.Replies)
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	c.out.Ring.SetNotify(ringBell)
	c.Down.SetNotify(ringBell)
	c.Status, c.Arena = control.Status, parcelmem.NewArena(control.Arena, &c.Memory, &control.Status.Done)
	return nil
}

// Err returns why the link has ended, or nil.
func (c *Conn) Err() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// Stop ends the link, unless it has ended. It takes no lock, so it may be called from anywhere.
func (c *Conn) Stop(why error) {
	if c.err.CompareAndSwap(nil, &why) && c.socket.TryHold() {
		_ = unix.Shutdown(c.socket.fd, unix.SHUT_RDWR)
		c.socket.Release()
	}
}

// Check ends the link if the memory shared with the broker makes no sense.
func (c *Conn) Check(err error) {
	if err != nil {
		c.Stop(fmt.Errorf("%w: %w", fault.ErrBrokerGone, err))
	}
}

// Close comes once, after Stop and the last ReceiveFiles. The memory stays while it has other users.
func (c *Conn) Close() {
	c.out.Lock()
	c.out.closed = true
	c.out.Unlock()
	c.Arena.Close()
	c.hangup.close()
	c.closer.Discard(c.socket.early.fds)
	c.Memory.Release()
	c.socket.Release()
}

// Post sends m to the broker. It never waits.
func (c *Conn) Post(m *wire.Message) { c.PostParcel(m, nil) }

// PostParcel is Post with the object table that comes first. It returns how many messages that makes.
func (c *Conn) PostParcel(m *wire.Message, objects []wire.Object) uint64 {
	return c.PostCall(m, objects, "")
}

// PostCall is PostParcel with metadata, which is empty unless m has the flag HasMetadata.
func (c *Conn) PostCall(m *wire.Message, objects []wire.Object, metadata wire.Metadata) uint64 {
	c.out.Lock()
	defer c.out.Unlock()
	if c.out.closed {
		return 0
	}
	backlog := c.out.Backlog()
	var err error
	if len(objects) > 0 {
		for tail := range wire.ObjectTails(objects) {
			err = errors.Join(err, c.out.Post(&wire.Message{Op: wire.OpObjects}, tail))
		}
	}
	var tail []byte
	if metadata != "" {
		tail = wire.MetadataTail(&c.out.tail, metadata, nil, func(piece []byte) {
			err = errors.Join(err, c.out.Post(&wire.Message{Op: wire.OpMetadata}, piece))
		})
	}
	if err == nil {
		err = c.out.Post(m, tail)
	}
	if err == nil && backlog == 0 && c.out.Backlog() > 0 {
		err = c.out.Flush(nil) // asks for OpRoom
	}
	c.Check(err)
	return c.out.Posted
}

// PostOnCredit takes one from credit and puts m into the ring, where the broker finds it even if this
// process dies; or else it returns 0. First it asks may, after which no message can overtake m. The
// metadata is as for PostCall, and at most one piece.
func (c *Conn) PostOnCredit(m *wire.Message, metadata wire.Metadata, credit *atomic.Int32, may func() bool) uint64 {
	c.out.Lock()
	defer c.out.Unlock()
	if c.out.tail = c.out.tail[:0]; metadata != "" {
		c.out.tail = wire.AppendMetadata(c.out.tail, metadata)
	}
	if c.out.closed || c.out.Backlog() > 0 || c.Err() != nil || credit.Load() <= 0 || !may() || wire.Put(c.out.Ring, m, c.out.tail) != nil {
		return 0
	}
	credit.Add(-1)
	c.out.Posted++
	return c.out.Posted
}

// Flush posts what the ring had no room for.
func (c *Conn) Flush() {
	c.out.Lock()
	defer c.out.Unlock()
	c.Check(c.out.Flush(nil))
}

// Unposted reports whether any message has yet to reach the ring.
func (c *Conn) Unposted() bool {
	c.out.Lock()
	defer c.out.Unlock()
	return !c.out.closed && c.out.Backlog() > 0
}
