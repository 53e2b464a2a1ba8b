package lane

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/engine/calls"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var sizes = wire.Sizes{Ring: 32 << 10, Buffer: 1 << 20}

const (
	handle      = 7
	allowFiles  = 4
	blobSize    = 64 << 10 // fills a region
	allowBlobs  = 4
	inBuffer    = 8 << 10
	inRegion    = 150 << 10
	viaBroker   = 1 // the Count of an answer that did not take the lane
	notGranted  = handle + 1
	theOtherEnd = 1
)

// tagged is an object that is its own tag.
type tagged wire.Tag

func (tagged) IsAlive() bool { return true }

// A side is one of the two processes.
type side struct {
	Config
	exit  context.CancelFunc
	posts chan wire.Op
	gone  chan struct{}
}

// A pair is both ends of a lane. No worker reads it unless the test starts the server, so the test decides
// when a record is taken.
type pair struct {
	t      testing.TB
	client *Client
	server *Server
	c, s   side
	route  Route
	local  *object.Local

	handler Handler      // runs after the call's code has gone to ran
	ran     chan uint32  // has room for a window of calls
	drops   atomic.Int32 // of the grant
	paused  sync.Mutex   // keeps two-way calls from running
}

func newPair(t testing.TB) *pair {
	NoLeaks(t)
	p := &pair{t: t, ran: make(chan uint32, 2*wire.LaneWindow)}
	host := NewHost(t, math.MaxInt32)
	memory, files, notices := Memfd(t, sizes.LaneSize()), SocketPair(t), SocketPair(t)
	var offers [2]Offer
	for i, s := range []*side{&p.c, &p.s} {
		s.posts, s.gone = make(chan wire.Op, 2*wire.LaneWindow), make(chan struct{})
		s.Config = Config{
			Sizes: sizes, Home: NewHome(t, int(sizes.Buffer)), Log: host.Log.Logger(), Epoch: time.Now(), Draining: new(atomic.Bool),
			Post: func(m *wire.Message) { s.posts <- m.Op },
			Tag:  func(o parcel.Object) wire.Tag { return wire.Tag(o.(tagged)) },
		}
		s.Lifetime, s.exit = context.WithCancel(context.Background())
		offers[i] = Offer{
			ID: 1, FDs: []int{Dup(t, memory), files[i], notices[i]}, Foreign: true,
			Allowance: wire.Allowance{Files: allowFiles, RegionBytes: allowBlobs * blobSize},
		}
	}
	Check(t, unix.Close(memory))

	var err error
	p.client, err = OpenClient(&p.c.Config, offers[0], nil, func(last bool) {
		if last {
			close(p.c.gone)
		}
	})
	Check(t, err)
	p.server, err = OpenServer(&p.s.Config, offers[1], ServerLink{
		Origin: serve.Origin{
			Host: host, Connection: p, Caller: &callctx.Peer{Lifetime: p.s.Lifetime},
			ReplyTo: parcelmem.Address{Home: p.s.Home, To: theOtherEnd},
		},
		Served: new(uint64), Gone: func() { close(p.s.gone) },
		ReplyThroughBroker: func(c *serve.Call, _ uint64, _ wire.Flags, _ *attend.Worker) error {
			p.client.Calls().Deliver(c.ID, calls.Answer{Count: viaBroker})
			return nil
		},
	})
	Check(t, err)
	p.local = &object.Local{Server: Handler(p.serve)}
	p.server.Grant(handle, p.local, func() { p.drops.Add(1) })
	p.route.Join(p.client)
	t.Cleanup(p.close)
	return p
}

func (p *pair) serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	if p.ran <- code; p.handler == nil {
		return nil
	}
	return p.handler(ctx, code, req, reply)
}

func (p *pair) Err() error          { return nil }
func (p *pair) Awaiting(uint64) int { return 0 }
func (p *pair) CatchUp() {
	p.paused.Lock()
	defer p.paused.Unlock()
}

// end ends the calls of both sides.
func (p *pair) end() {
	p.server.End(true, 0)
	Receive(p.t, p.s.gone)
	p.client.Fail(fault.ErrClosed)
	Receive(p.t, p.c.gone)
}

// close checks that everything goes with the lane, while both processes live on.
func (p *pair) close() {
	defer p.c.exit()
	defer p.s.exit()
	if p.t.Failed() {
		return
	}
	p.end()
	Eventually(p.t, "the lane's memory is freed", func() bool { return !inUse(&p.client.memory) && !inUse(&p.server.memory) })
	Equal(p.t, "drops of the grant", p.drops.Load(), 1)
	for _, s := range []*side{&p.c, &p.s} {
		stats := s.Home.Pool.Stats()
		Equal(p.t, "regions in use", stats.Held+stats.Lent, 0)
	}
}

func inUse(c *uses.Count) bool {
	if !c.TryHold() {
		return false
	}
	c.Release()
	return true
}

// draft returns a request with the given contents: sizes of bytes, files, blobs and tags.
func (p *pair) draft(contents ...any) *parcelmem.Draft {
	to := parcelmem.Address{Home: p.c.Home, To: theOtherEnd, Handle: handle, Lane: p.client.Buffer()}
	req := parcelmem.NewRequest(to)
	for _, item := range contents {
		switch item := item.(type) {
		case int:
			req.WriteBytes(pattern(item))
		case *os.File:
			req.WriteFile(item)
		case *blob.Blob:
			req.WriteBlob(item)
		case tagged:
			req.WriteObject(item)
		}
	}
	Check(p.t, req.Err())
	d, err := parcelmem.TakeRequest(to, req)
	Check(p.t, err)
	return d
}

func pattern(size int) []byte { return bytes.Repeat([]byte{byte(size>>10) + 1}, size) }

// blob returns a pooled blob of the client's that starts with mark. It lasts until it is released, or the test ends.
func (p *pair) blob(mark byte) *blob.Blob {
	b, err := p.c.Home.Pool.NewBlob(theOtherEnd, blobSize)
	Check(p.t, err)
	b.View()[0] = mark
	p.t.Cleanup(b.Release)
	return (*blob.Blob)(b)
}

// offer reports whether the lane takes a oneway call at once. If not, d is still the caller's.
func (p *pair) offer(code uint32, d *parcelmem.Draft) bool {
	done, err := p.client.Send(context.Background(), &p.route, &wire.LaneRecord{Handle: handle, Code: code, Flags: wire.Oneway | wire.NoWait}, d)
	Check(p.t, err)
	return done
}

func (p *pair) send(code uint32, contents ...any) {
	p.t.Helper()
	Equal(p.t, "the lane took the call", p.offer(code, p.draft(contents...)), true)
}

// refuses checks that the lane does not take a call, and leaves its draft whole for the broker.
func (p *pair) refuses(contents ...any) {
	p.t.Helper()
	d := p.draft(contents...)
	defer d.Free()
	data, fds, loans := bytes.Clone(d.Data), slices.Clone(d.FDs), slices.Clone(d.Loans)
	Equal(p.t, "the lane took the call", p.offer(0, d), false)
	Equal(p.t, "the draft is whole", bytes.Equal(d.Data, data) && slices.Equal(d.FDs, fds) && slices.Equal(d.Loans, loans), true)
	for _, fd := range fds {
		if fd >= 0 {
			Check(p.t, unix.Close(Dup(p.t, fd)))
		}
	}
}

// begin starts a two-way call, and returns once that is in the ring.
func (p *pair) begin(ctx context.Context, head *wire.LaneRecord, contents ...any) <-chan calls.Answer {
	d, written := p.draft(contents...), make(chan struct{}, 1)
	p.client.out.ring.SetNotify(func() { written <- struct{}{} })
	p.server.in.ring.Arm()
	answer := Go(func() calls.Answer {
		a, _ := p.client.Call(ctx, &p.route, head, d)
		return a
	})
	Receive(p.t, written)
	return answer
}

// call makes a two-way call, and has it served.
func (p *pair) call(contents ...any) calls.Answer {
	answer := p.begin(context.Background(), &wire.LaneRecord{Handle: handle}, contents...)
	p.server.Drain()
	return Receive(p.t, answer)
}

// open returns the reply of a call that has come by the lane.
func (p *pair) open(a calls.Answer) *parcel.Parcel {
	p.t.Helper()
	Check(p.t, a.Err)
	Equal(p.t, "the reply took the lane", a.Reply != nil, true)
	reply, err := a.Reply.Open()
	Check(p.t, err)
	return reply
}

func (p *pair) wantFailure(a calls.Answer, want error) {
	p.t.Helper()
	reply := p.open(a)
	defer reply.Release()
	Equal(p.t, "the call failed", a.Reply.Failure, true)
	Equal(p.t, "failure", reply.ReadString8(), want.Error())
}

// serveAll runs what is in the lane to its end.
func (p *pair) serveAll() {
	p.server.Drain()
	Eventually(p.t, "the calls are over", func() bool { return p.server.Backlog() == 0 })
}

func (p *pair) wantRan(codes ...uint32) {
	p.t.Helper()
	p.serveAll()
	var ran []uint32
	for len(p.ran) > 0 {
		ran = append(ran, <-p.ran)
	}
	Equal(p.t, "calls that ran", fmt.Sprint(ran), fmt.Sprint(codes))
}

// next takes a record as the server would, and leaves its parcel to the test.
func (p *pair) next() (a *parcelmem.Arrival, head wire.LaneRecord) {
	p.t.Helper()
	record, err := p.server.in.ring.TryNext()
	Check(p.t, err)
	a = parcelmem.NewReply()
	lost, err := p.server.in.read(record, &head, a)
	Check(p.t, errors.Join(lost, err))
	return a, head
}

// nextBlob returns the blob of the next record.
func (p *pair) nextBlob() *blob.Blob {
	p.t.Helper()
	a, _ := p.next()
	req := p.open(calls.Answer{Reply: a})
	defer req.Release()
	b := req.ReadBlob()
	Check(p.t, req.Err())
	p.t.Cleanup(b.Release)
	return b
}

// forge writes a record as a faulty peer could.
func (e *end) forge(record []byte) {
	e.out.mu.Lock()
	defer e.out.mu.Unlock()
	if room, err := e.out.ring.TryReserve(len(record)); err == nil {
		copy(room, record)
		e.out.ring.Commit()
	}
}
