//go:build linux

// Package rawpeer speaks the protocol by hand, so that a test can say what package binder never would
// to a broker that the test has started.
package rawpeer

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// A Peer is one connection. It does nothing by itself, and is for one goroutine.
type Peer struct {
	*Socket
	Welcome wire.Welcome
	// Files are the control region, the receive buffer and the bell.
	Files  []int
	Memory []byte // all of the control region
	Buffer []byte
	Up     *ringbuf.Producer

	arena    []byte
	used     int
	rings    [2]*ringbuf.Consumer // down, replies
	mappings []*shm.Mapping
	lanes    []*Lane
	objects  []wire.Object
	unread   []Letter
	lastID   uint64
}

// A Letter is a message from the broker, with the objects that came before it.
type Letter struct {
	wire.Message
	Objects []wire.Object
}

// Hello is what an honest process says first.
func Hello() *wire.Hello {
	return &wire.Hello{Magic: wire.Magic, Version: wire.Version, Name: [16]byte{'r', 'a', 'w'}}
}

// Connect runs an honest handshake, and takes every feature.
func Connect(t T, address string) *Peer {
	t.Helper()
	p := &Peer{Socket: Dial(t, address)}
	p.Send(wire.Bytes(Hello()))
	packet, files := p.Receive()
	if wire.Decode(&p.Welcome, packet); p.Welcome.Status != wire.OK || len(files) != wire.WelcomeFiles {
		t.Fatalf("the welcome is %+v, with %d descriptors", p.Welcome, len(files))
	}
	p.Files = files
	t.Cleanup(func() {
		fdpass.CloseAll(p.Files)
		for _, m := range p.mappings {
			_ = m.Unmap() // fails only for a bad address
		}
	})
	p.Memory, p.Buffer = p.mapCopy(files[0], shm.ReadWrite), p.mapCopy(files[1], shm.ReadOnly)
	control := p.Welcome.Control(p.Memory)
	p.arena = control.Arena
	p.Up, p.rings = p.producer(control.Up), [2]*ringbuf.Consumer{p.consumer(control.Down), p.consumer(control.Replies)}
	p.Up.SetNotify(p.Ring)
	p.rings[0].SetNotify(p.Ring)
	p.Post(wire.Message{Op: wire.OpFeatures, Code: uint32(wire.AllFeatures), Count: 4, Limit: 4})
	return p
}

func (p *Peer) mapCopy(fd int, protection shm.Protection) []byte {
	fd, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	p.must(err)
	region, err := shm.Open(fd, 1)
	p.must(err)
	defer region.Close()
	mapping, err := region.Map(protection)
	p.must(err)
	p.mappings = append(p.mappings, mapping)
	return mapping.Bytes()
}

func (p *Peer) producer(mem []byte) *ringbuf.Producer {
	ring, err := ringbuf.NewProducer(mem)
	p.must(err)
	return ring
}

func (p *Peer) consumer(mem []byte) *ringbuf.Consumer {
	ring, err := ringbuf.NewConsumer(mem)
	p.must(err)
	return ring
}

// Close hangs up on the broker and on every lane, as death would.
func (p *Peer) Close() {
	p.Socket.Close()
	for _, l := range p.lanes {
		l.Files.Close()
		l.Notices.Close()
	}
}

// Ring wakes the broker.
func (p *Peer) Ring() { wire.Ring(p.Files[2]) }

// Record writes any bytes as one record. It reports false if the broker has hung up instead of making room.
func (p *Peer) Record(record []byte) (written bool) {
	p.t.Helper()
	p.must(watch.Until(func() error {
		room, err := p.Up.TryReserve(len(record))
		if written = err == nil; written {
			copy(room, record)
			p.Up.Commit()
		} else if !p.HungUp() {
			return err
		}
		return nil
	}))
	return written
}

// Post sends m after its object table.
func (p *Peer) Post(m wire.Message, objects ...wire.Object) {
	p.t.Helper()
	for tail := range wire.ObjectTails(objects) {
		p.Record(slices.Concat(wire.Bytes(&wire.Message{Op: wire.OpObjects}), tail))
	}
	p.Record(wire.Bytes(&m))
}

// Pack puts data in the arena, which is used round and round, and returns m pointing at it.
func (p *Peer) Pack(m wire.Message, data []byte) wire.Message {
	if p.used+len(data) > len(p.arena) {
		p.used = 0
	}
	m.Offset, m.Size = uint32(p.used), uint32(copy(p.arena[p.used:], data))
	p.used += len(data)
	return m
}

// Start posts m, as a call unless it has an Op, under a fresh ID which it returns.
func (p *Peer) Start(m wire.Message, objects ...wire.Object) uint64 {
	p.t.Helper()
	p.lastID++
	m.Op, m.ID = max(m.Op, wire.OpCall), p.lastID
	p.Post(m, objects...)
	return m.ID
}

// Call is Start that waits for the answer.
func (p *Peer) Call(m wire.Message, objects ...wire.Object) Letter {
	p.t.Helper()
	return p.Answer(p.Start(m, objects...))
}

// Answer waits for the OpReply or OpFailed of a command.
func (p *Peer) Answer(id uint64) Letter {
	p.t.Helper()
	return p.await(func(l Letter) bool { return l.ID == id && (l.Op == wire.OpReply || l.Op == wire.OpFailed) })
}

// Next waits for the oldest message of one of the given kinds, and keeps the others for later.
func (p *Peer) Next(ops ...wire.Op) Letter {
	p.t.Helper()
	return p.await(func(l Letter) bool { return slices.Contains(ops, l.Op) })
}

// Has reports whether Next would not wait.
func (p *Peer) Has(op wire.Op) bool {
	p.readRings()
	return slices.ContainsFunc(p.unread, func(l Letter) bool { return l.Op == op })
}

func (p *Peer) await(wanted func(Letter) bool) Letter {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), watch.Patience)
	defer cancel()
	var waiter ringbuf.Waiter
	defer context.AfterFunc(ctx, waiter.Wake)()
	for {
		ticket := waiter.Ticket()
		p.readRings()
		if i := slices.IndexFunc(p.unread, wanted); i >= 0 {
			l := p.unread[i]
			p.unread = slices.Delete(p.unread, i, i+1)
			return l
		}
		if ctx.Err() != nil {
			p.t.Fatalf("the message has not come (hung up: %v); unread: %+v", p.HungUp(), p.unread[:min(len(p.unread), 8)])
		}
		if p.rings[0].Arm() && p.rings[1].Arm() {
			waiter.Sleep(ticket, p.rings[:]...)
		}
	}
}

func (p *Peer) readRings() {
	for i, ring := range p.rings {
		for record, err := ring.TryNext(); !errors.Is(err, ringbuf.ErrEmpty); record, err = ring.TryNext() {
			p.must(err)
			var l Letter
			if tail, _ := wire.Decode(&l.Message, record); l.Op == wire.OpObjects {
				p.objects = wire.DecodeSlice(p.objects, tail)
				continue
			}
			if i == 0 {
				l.Objects, p.objects = p.objects, nil
			}
			p.unread = append(p.unread, l)
		}
		ring.Release()
	}
}

// Payload returns a copy of l's parcel.
func (p *Peer) Payload(l Letter) []byte { return slices.Clone(p.Buffer[l.Offset:][:l.Size]) }

// Find asks the service manager for a handle.
func (p *Peer) Find(name string) uint64 {
	p.t.Helper()
	const findCode = 3 // of IServiceManager.aidl
	req := parcel.New()
	req.WriteInterfaceToken("gobinder.os.IServiceManager")
	req.WriteString(name)
	req.WriteBool(false)
	req.WriteInt64(0)
	req.WriteObject(nil)
	reply := p.Call(p.Pack(wire.Message{Code: findCode}, req.Bytes()))
	if len(reply.Objects) != 1 {
		p.t.Fatalf("finding %q: %+v", name, reply)
	}
	p.Post(wire.Message{Op: wire.OpFree, ID: reply.Target})
	return reply.Objects[0].ID
}
