package session

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/lane"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/refs"
	"github.com/gobinder/gobinder/internal/engine/uplink"
	"github.com/gobinder/gobinder/internal/wire"
)

// A Session is one connection. Its methods may run at the same time.
type Session struct {
	process *Process
	link    *uplink.Conn
	home    parcelmem.Home
	salt    uint64 // keeps recipients apart from those of other sessions
	refs    *refs.Table
	calls   calls.Table // the brokered calls and commands that await an answer
	lanes   lanes
	inbox   inbox
	served  brokeredCalls
	context atomic.Pointer[object.Object] // if this process is the context manager

	standing standing

	end      func()         // takes the session down, once the link has stopped; returns when that is done
	watching sync.WaitGroup // until then
	youth    youth
}

// Dial connects to the broker, and returns a session that is to be started or abandoned. For
// waiting, see [uplink.Config].
func (p *Process) Dial(ctx context.Context, waiting func()) (*Session, error) {
	c := &p.config
	link, err := uplink.Dial(ctx, uplink.Config{
		Address: c.Address, Public: c.PublicAddress, NoLanes: c.NoLanes, Spin: c.Spin, Errors: c.Errors, Closer: &p.closer, Waiting: waiting,
		Invitation: c.Invitation,
	})
	if err != nil {
		return nil, err
	}
	return &Session{process: p, link: link, salt: rand.Uint64()}, nil
}

// Abandon closes a session that has not started.
func (s *Session) Abandon() {
	s.link.Stop(fault.ErrClosed)
	s.link.Close()
}

// Start makes s the process's session. If there was one before, which has stopped, it first takes the
// calls that that one still holds, so that none of the new overtakes them.
func (s *Session) Start() {
	p, link, c := s.process, s.link, &s.process.config
	if old := p.latest.Load(); old != nil {
		old.end()
	}
	s.home = parcelmem.Home{
		Arena: link.Arena, Pool: blobmem.NewAutoPool(), Closer: &p.closer, Errors: c.Errors,
		MaxParcel: c.MaxParcel, MaxInBuffer: link.Welcome.MaxInBuffer(),
	}
	s.refs = refs.New((*refsPort)(s), c.Entries, link.Welcome.MaxHandles, s.admitLink)
	s.home.Proxies = s.refs.Group()
	link.Memory.Hold()
	s.learnStanding()
	s.calls.Init(calls.Config{Port: (*brokerPort)(s), Ring: link.Replies, Spin: c.Spin, Limit: math.MaxInt, Watched: &p.draining})
	s.lanes.config = lane.Config{
		Sizes: link.Welcome.Sizes, Home: &s.home, Spin: c.Spin, Log: p.host.Log.Logger(),
		Epoch: link.Epoch, Lifetime: p.lifetime, Draining: &p.draining, Post: link.Post, Tag: s.tag,
	}
	s.inbox.source = attend.Source{Ring: link.Down, Memory: &link.Memory, Take: s.take}
	s.end = sync.OnceFunc(s.takeDown)
	link.Status.WorkerLimit = uint32(min(c.Workers, 1<<31))
	s.watching.Add(1)
	p.latest.Store(s)
	s.youth.timer = time.AfterFunc(youthLasts, s.mature)
}

// Err returns why the session has ended, or nil.
func (s *Session) Err() error { return s.link.Err() }

// takeDown ends a session whose link has stopped. If it was the broker that went, accepted oneway calls
// still run.
func (s *Session) takeDown() {
	if s.endYouth() {
		defer s.watching.Done()
	}
	why := s.Err()
	closed := uint32(wire.ServerLostBroker)
	if errors.Is(why, fault.ErrClosed) {
		closed = wire.ServerClosing
	}
	s.stopReading()
	servers, clients := s.lanes.all()
	for _, l := range servers {
		l.End(true, closed)
	}
	s.served.cancelAll()
	s.refs.End(why)
	s.calls.Close(why)
	for _, l := range clients {
		l.Fail(why)
	}
	_ = s.home.Pool.Close() // always nil
	s.link.Close()
	s.forgetStanding()
	s.process.madeProgress()
}

// busy reports whether any caller is waiting, or the broker has yet to be told something.
func (s *Session) busy() bool {
	_, clients := s.lanes.all()
	for _, l := range clients {
		if l.Calls().Busy() {
			return true
		}
	}
	return s.calls.Busy() || s.link.Unposted()
}

// Awaiting implements serve.Connection.
func (s *Session) Awaiting(chain uint64) int {
	n := s.calls.Awaiting(chain)
	_, clients := s.lanes.all()
	for _, l := range clients {
		n += l.Calls().Awaiting(chain)
	}
	return n
}

// recipient returns the name that pools have for a peer.
func (s *Session) recipient(peer uint64) blobmem.Recipient {
	if peer == 0 {
		return 0
	}
	return blobmem.Recipient(s.salt + peer)
}

// admitLink keeps the quota on death links, which cost the broker nothing. The context manager is exempt.
func (s *Session) admitLink(links int) error {
	if limit := s.link.Welcome.MaxLinks; uint64(links) > limit && s.context.Load() == nil {
		return s.home.Errors.FromBroker(wire.QuotaExceeded|wire.Status(wire.DeathLinks), uint64(links), limit)
	}
	return nil
}

// ContextManager returns the object at handle 0.
func (s *Session) ContextManager() *object.Object {
	if own := s.context.Load(); own != nil {
		return own
	}
	return s.refs.ContextManager()
}
