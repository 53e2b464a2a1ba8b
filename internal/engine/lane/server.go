package lane

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

// finishedEvery is how many calls pass between updates of the counter that the client reads when its
// window is full. Updating it for each would keep the cache line moving between the two.
const finishedEvery = 32

// A Server brings one client's calls. Its methods may run at the same time.
//
// The lane is not ordered against the broker's messages, so three rules join them:
//
//  1. Before the server takes a oneway call of the client's from the broker, it takes all that is in the
//     lane.
//  2. A oneway record names the last oneway call that the client sent through the broker, and is held
//     back until that has been taken.
//  3. Before the server acts on a cancellation, a revocation or the lane's end, it takes all that is in
//     the lane.
type Server struct {
	end
	link   ServerLink
	origin serve.Origin
	source attend.Source

	mu         sync.Mutex        // is held to read the ring, so that calls are admitted in its order
	grants     map[uint64]*grant // by the client's handle; only the broker adds to it
	last       *grant            // the one last used
	taken      []taken           // and not finished
	next       *serve.Call       // made while nobody waits
	early      []early
	lastOneway uint64
	done       uint64
	stopped    bool // is no longer read
}

// A ServerLink is what a Server has of its connection.
type ServerLink struct {
	// Origin has no Route, and no lane to reply on.
	Origin serve.Origin
	// Served is the lane's counter in the status page. It is not used after End.
	Served *uint64
	// LastOneway is the broker's number for the latest oneway call that has come through it.
	LastOneway uint64
	// ReplyThroughBroker is serve.Route's Reply for what the lane cannot carry.
	ReplyThroughBroker func(c *serve.Call, lane uint64, flags wire.Flags, w *attend.Worker) error
	// Gone says that the lane has ended and its last call has finished.
	Gone func()
}

// A grant lets the client call one object, which it keeps alive until its last call has finished.
type grant struct {
	handle  uint64
	local   *object.Local
	drop    func()
	calls   int
	revoked bool
}

type taken struct {
	call  *serve.Call
	grant *grant // nil if the client was never given the object
}

// early is a oneway call that overtook one that is coming through the broker.
type early struct {
	call  *serve.Call
	after uint64
}

// OpenServer takes over the offer's descriptors. Start follows.
func OpenServer(c *Config, o Offer, link ServerLink) (*Server, error) {
	l := &Server{link: link, origin: link.Origin, lastOneway: link.LastOneway, grants: map[uint64]*grant{}}
	if err := l.open(c, o, false); err != nil {
		return nil, err
	}
	l.origin.Route, l.origin.ReplyTo.Lane = (*serverRoute)(l), &l.out.space
	l.source = attend.Source{Ring: l.in.ring, Memory: &l.memory, Take: l.take}
	return l, nil
}

// Start has the process's workers read the lane.
func (l *Server) Start() { l.origin.Host.Crew.Add(&l.source) }

// Client returns the broker's number for the client.
func (l *Server) Client() uint64 { return l.origin.Caller.ID }

// Backlog returns how many calls are unfinished.
func (l *Server) Backlog() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.taken)
}

func (l *Server) take(wait bool) attend.Job {
	if wait {
		l.mu.Lock()
	} else if !l.mu.TryLock() {
		return nil
	}
	c, _ := l.read()
	l.mu.Unlock()
	if c == nil {
		return nil
	}
	return c
}

// read takes one record, and reports whether there was one. It returns a call if that may run now.
func (l *Server) read() (c *serve.Call, more bool) {
	if l.stopped {
		return nil, false
	}
	record, err := l.in.ring.TryNext()
	if err == ringbuf.ErrEmpty { //nolint:errorlint // never wrapped
		return nil, false
	}
	if err == nil {
		c, err = l.admit(record)
	}
	if err != nil {
		l.config.Log.Warn("binder: a client corrupted its lane", "pid", l.origin.Caller.PID, "uid", l.origin.Caller.UID, "error", err)
		l.fault()
		l.stop()
	}
	return c, err == nil
}

func (l *Server) admit(record []byte) (*serve.Call, error) {
	var head wire.LaneRecord
	c := l.next
	if l.next = nil; c == nil {
		c = serve.New(&l.origin)
	}
	lost, err := l.in.read(record, &head, &c.Request)
	void := head.Flags&wire.Void != 0
	if err == nil && !void && len(l.taken) >= wire.LaneWindow {
		err = fmt.Errorf("%d calls in flight, limit %d", len(l.taken)+1, wire.LaneWindow)
	}
	if err != nil || void {
		c.Discard()
		return nil, err
	}
	if l.last == nil || l.last.handle != head.Handle {
		l.last = l.grants[head.Handle]
	}
	var local *object.Local
	if g := l.last; g != nil {
		g.calls++
		local = g.local
		c.Request.Volatile = c.Request.Volatile && !local.TrustViews
	}
	if lost == nil {
		lost = l.config.Home.CheckSize(len(c.Request.Data), false, false)
	}
	h := serve.Header{ID: head.ID, Chain: head.Chain, Code: head.Code, Flags: head.Flags}
	if head.Deadline != 0 {
		h.Deadline = l.config.Epoch.Add(time.Duration(head.Deadline))
	}
	c.Begin(local, &h, lost)
	c.Place, l.taken = len(l.taken), append(l.taken, taken{c, l.last})
	*l.link.Served++
	if c.Oneway && (head.Chain > l.lastOneway || len(l.early) > 0) { // rule 2
		l.early = append(l.early, early{c, head.Chain})
	} else if c.Admit() {
		return c, nil
	}
	return nil, nil
}

// drain takes all that was in the lane when it began: a ring's worth at most.
func (l *Server) drain() {
	for range len(l.in.half.Ring) / wire.LaneRecordLength(0) {
		c, more := l.read()
		if c != nil {
			c.Start()
		}
		if !more {
			return
		}
	}
}

// Drain takes all that is in the lane.
func (l *Server) Drain() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drain()
}

// AdmitOneway is c.Admit for the client's oneway call that has come through the broker under number.
func (l *Server) AdmitOneway(c *serve.Call, number uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drain() // rule 1
	now := c.Admit()
	l.lastOneway = number
	l.admitEarly()
	return now
}

// admitEarly lets in the oneway calls whose turn has come.
func (l *Server) admitEarly() {
	for ; len(l.early) > 0 && (l.early[0].after <= l.lastOneway || l.stopped); l.early = l.early[1:] {
		if c := l.early[0].call; c.Admit() {
			c.Start()
		}
	}
}

// Grant lets the client call local by handle, and reports whether the lane is still read. It calls drop
// once it has no more need of the object.
func (l *Server) Grant(handle uint64, local *object.Local, drop func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		drop()
		return false
	}
	l.revoke(l.grants[handle])
	l.grants[handle] = &grant{handle: handle, local: local, drop: drop}
	return true
}

// Revoke undoes Grant. Calls that were made before the client released the handle still run.
func (l *Server) Revoke(handle uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drain() // rule 3
	l.revoke(l.grants[handle])
}

func (l *Server) revoke(g *grant) {
	if g != nil {
		delete(l.grants, g.handle)
		l.last, g.revoked = nil, true
		g.settle()
	}
}

func (g *grant) settle() {
	if g.revoked && g.calls == 0 {
		g.drop()
	}
}

// Cancel ends the context of a call.
func (l *Server) Cancel(id uint64, deadlinePassed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.drain() // rule 3
	for _, t := range l.taken {
		if !t.call.Oneway && t.call.ID == id {
			t.call.Context.Cancel(deadlinePassed)
		}
	}
}

// End takes what is left, and reads no more. With cancel, nobody waits for the replies. If the client may
// not know yet, closed tells it why.
func (l *Server) End(cancel bool, closed uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		l.state.Closed.Swap(closed) // publish: closed
	}
	l.drain() // rule 3
	for _, t := range l.taken {
		if cancel && !t.call.Oneway {
			t.call.Context.Cancel(false)
		}
	}
	l.stop()
}

// stop ends the reading. The lane goes when its last call has finished.
func (l *Server) stop() {
	if l.stopped {
		return
	}
	l.stopped = true
	l.origin.Host.Crew.Remove(&l.source)
	l.in.stop()
	for _, g := range l.grants {
		l.revoke(g)
	}
	l.admitEarly()
	l.settle()
}

func (l *Server) settle() {
	if l.stopped && len(l.taken) == 0 {
		l.close()
		l.link.Gone()
	}
}

// A serverRoute is a Server as its calls see it.
type serverRoute Server

func (l *serverRoute) Reply(c *serve.Call, flags wire.Flags, w *attend.Worker) error {
	if d := &c.Reply; d.ForLane(&l.out.space) {
		l.out.mu.Lock()
		err := l.out.write(&wire.LaneRecord{ID: c.ID, Flags: flags}, d)
		l.out.mu.Unlock()
		if err == nil {
			return nil
		} else if isCorrupt(err) {
			l.fault()
		}
	}
	return l.link.ReplyThroughBroker(c, l.id, flags, w)
}

func (l *serverRoute) Done(c *serve.Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if g := l.taken[c.Place].grant; g != nil {
		g.calls--
		g.settle()
	}
	last := len(l.taken) - 1
	l.taken[c.Place], l.taken[last].call.Place = l.taken[last], c.Place
	l.taken[last], l.taken = taken{}, l.taken[:last]
	if l.done++; l.done%finishedEvery == 0 {
		l.state.Finished.Store(l.done) // publish: window
	}
	if c.Oneway && last == 0 {
		l.in.ring.Pace()
	}
	if l.next == nil {
		l.next = c.Renew()
	} else {
		c.Discard()
	}
	(*Server)(l).settle()
}

func isCorrupt(err error) bool { return errors.Is(err, ringbuf.ErrCorrupt) }
