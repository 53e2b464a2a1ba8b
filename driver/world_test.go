//go:build linux

package driver

import (
	"bytes"
	"log/slog"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
)

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

const (
	testBuffer = 64 << 10
	quarter    = testBuffer / 4
	stranger   = 4242 // a user who is not the broker's
)

// A world is a router whose processes are the test's puppets.
type world struct {
	*router
	t       tester
	logged  bytes.Buffer
	lastPID int
	// Every descriptor that a puppet sends is a copy of this pipe's write end.
	pipe [2]int
}

// newWorld checks, when the test ends, that the books are right and that nothing outlives the processes.
func newWorld(t tester, c Config) *world {
	w := &world{t: t}
	c.BufferSize, c.Logger = testBuffer, slog.New(slog.NewTextHandler(&w.logged, nil))
	w.router = newRouter(c.withDefaults())
	w.log = c.Logger // with no queue, so that a test can read it at once
	if err := unix.Pipe2(w.pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(w.end)
	return w
}

func (w *world) end() {
	defer fdpass.CloseAll(w.pipe[:1])
	for _, p := range sorted(w.processes, func(p *process) *process { return p }) {
		w.audit()
		w.remove(p)
	}
	w.audit()
	if l := w.ledger; len(l.users)+len(l.connections) > 0 || w.context != nil || !w.laneCheck.IsZero() {
		w.t.Fatalf("left with no process: ledger %+v, context %v, lane check %v", l, w.context, w.laneCheck)
	}
	w.closer.Wait()
	fdpass.CloseAll(w.pipe[1:])
	if n, err := unix.Read(w.pipe[0], make([]byte, 1)); n != 0 {
		w.t.Fatalf("the router still holds a descriptor: %v", err)
	}
}

// A puppet is a process, and the port that records what it is sent.
type puppet struct {
	*process
	w       *world
	mail    []letter
	stalled bool // nothing more reaches its ring
	waiting int
	posted  uint64
	lastID  uint64
}

type letter struct {
	wire.Message
	objects  []wire.Object
	groups   []uint32
	metadata string
}

func (w *world) join() *puppet { return w.joinAs(uint32(os.Geteuid())) }

func (w *world) joinAs(uid uint32) *puppet {
	w.t.Helper()
	w.lastPID++
	account, over := w.ledger.open(uid, w.lastPID)
	if over != nil {
		w.t.Fatalf("joining: %v", over)
	}
	p := &puppet{w: w, process: &process{
		id: w.nextID(), who: fdpass.Credentials{PID: w.lastPID, UID: uid, GID: 7, Groups: []uint32{8, 9}}, account: account,
		arena: make([]byte, testBuffer), status: new(wire.StatusPage), inbox: newInbox(make([]byte, testBuffer)),
		lanes: laneTable{maxIn: 2, maxOut: 2},
	}}
	p.port = (*fakePort)(p)
	w.add(p.process)
	return p
}

// take is what a process of a later release says first.
func (p *puppet) take(f wire.Features) *puppet {
	p.w.t.Helper()
	p.say(wire.Message{Op: wire.OpFeatures, Code: uint32(f), Count: 2, Limit: 2})
	return p
}

type fakePort puppet

func (p *fakePort) post(m *wire.Message, tail []byte, fds []int) {
	if p.posted++; p.stalled {
		p.waiting++
	}
	l := letter{Message: *m}
	l.Files = uint32(len(fds))
	fdpass.CloseAll(fds)
	if last := len(p.mail) - 1; last >= 0 && (p.mail[last].Op == wire.OpObjects || p.mail[last].Op == wire.OpMetadata) {
		if m.Op != wire.OpObjects && m.Op != wire.OpMetadata && m.Op != wire.OpCall && m.Op != wire.OpReply {
			p.w.t.Fatalf("message %d came between a table and its parcel", m.Op)
		}
		l.objects, l.metadata, p.mail = p.mail[last].objects, p.mail[last].metadata, p.mail[:last]
	}
	if m.Flags&wire.HasMetadata != 0 {
		last, groups, _ := wire.CutMetadata(tail)
		l.metadata, tail = l.metadata+string(last), groups
	}
	if l.metadata != "" && (!p.has(wire.CallMetadata) || len(l.metadata) > wire.MaxMetadata || m.Op != wire.OpMetadata && m.Flags&wire.HasMetadata == 0) {
		p.w.t.Fatalf("%d bytes of metadata came with %+v", len(l.metadata), m)
	}
	switch m.Op {
	case wire.OpObjects:
		l.objects = wire.DecodeSlice(l.objects, tail)
	case wire.OpMetadata:
		l.metadata += string(tail)
	default:
		l.groups = wire.DecodeSlice(l.groups, tail)
	}
	p.mail = append(p.mail, l)
}

func (p *fakePort) answer(m *wire.Message) { p.mail = append(p.mail, letter{Message: *m}) }
func (p *fakePort) backlog() int           { return p.waiting }
func (p *fakePort) taken() uint64          { return p.posted - uint64(p.waiting) }

func (p *fakePort) readArena(to []byte, offset uint32) error {
	copy(to, p.arena[offset:])
	return nil
}

func (p *fakePort) takeFiles(_ uint64, n int) (fds []int, _ *failure) {
	if n > 16 {
		return nil, failed(wire.NoResources)
	}
	for range n {
		fd, _ := unix.FcntlInt(uintptr(p.w.pipe[1]), unix.F_DUPFD_CLOEXEC, 0)
		fds = append(fds, fd)
	}
	return fds, nil
}

func own(id uint64) wire.Object     { return wire.Object{ID: id} }
func held(id uint64) wire.Object    { return wire.Object{ID: id, Flags: wire.IsHandle} }
func oneway(to uint64) wire.Message { return wire.Message{Target: to, Flags: wire.Oneway} }

// try returns the error for which the broker would cut p off.
func (p *puppet) try(m wire.Message, objects ...wire.Object) error {
	for tail := range wire.ObjectTails(objects) {
		if err := p.w.handle(p.process, slices.Concat(wire.Bytes(&wire.Message{Op: wire.OpObjects}), tail)); err != nil {
			return err
		}
	}
	return p.w.handle(p.process, wire.Bytes(&m))
}

func (p *puppet) say(m wire.Message, objects ...wire.Object) {
	p.w.t.Helper()
	if err := p.try(m, objects...); err != nil {
		p.w.t.Fatalf("command %d: %v", m.Op, err)
	}
}

// call sends m as a call and returns its ID.
func (p *puppet) call(m wire.Message, objects ...wire.Object) uint64 {
	p.w.t.Helper()
	p.lastID++
	m.Op, m.ID = wire.OpCall, p.lastID
	p.say(m, objects...)
	return m.ID
}

// next takes the oldest letter, which must be an op.
func (p *puppet) next(op wire.Op) letter {
	p.w.t.Helper()
	if len(p.mail) == 0 || p.mail[0].Op != op {
		p.w.t.Fatalf("process %d has %+v, want message %d first", p.id, p.mail, op)
	}
	l := p.mail[0]
	p.mail = p.mail[1:]
	return l
}

func (p *puppet) refused(want wire.Status) letter {
	p.w.t.Helper()
	l := p.next(wire.OpFailed)
	equal(p.w.t, "the status", wire.Status(l.Code), want)
	return l
}

func (p *puppet) silent() {
	p.w.t.Helper()
	if len(p.mail) > 0 {
		p.w.t.Fatalf("process %d has %+v, want nothing", p.id, p.mail)
	}
}

// meet gives p a handle to one of owner's objects, as a parcel would.
func (p *puppet) meet(owner *puppet, object wire.Object) uint64 {
	p.w.t.Helper()
	owner.objects = []wire.Object{object}
	nodes, f := p.w.pinObjects(owner.process)
	if f == nil {
		f = p.w.chargeHandles(p.process, nodes)
	}
	if f != nil {
		p.w.t.Fatalf("meeting: %v", f)
	}
	p.w.postObjects(p.process, nodes, []wire.Tag{0})
	p.w.unpin(nodes...)
	return p.next(wire.OpObjects).objects[0].ID
}

func (p *puppet) die() { p.w.remove(p.process) }

// pair returns a client that holds a handle to the server's object 1.
func (w *world) pair() (client, server *puppet, handle uint64) { return w.pairWith(0, 0) }

// pairWith is pair for processes that have taken features.
func (w *world) pairWith(ofClient, ofServer wire.Features) (client, server *puppet, handle uint64) {
	client, server = w.join().take(ofClient), w.join().take(ofServer)
	return client, server, client.meet(server, own(1))
}

func equal[V comparable](t tester, what string, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: %+v, want %+v", what, got, want)
	}
}
