package session

import (
	"maps"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/internal/engine/calls"
	"github.com/gobinder/gobinder/internal/engine/lane"
	"github.com/gobinder/gobinder/internal/wire"
)

// maxRetiredLanes is how many of one client's lanes may linger with unfinished calls.
const maxRetiredLanes = 8

// lanes are a session's ends of lanes, until their last call is over.
type lanes struct {
	config lane.Config

	mu      sync.Mutex
	servers map[uint64]*lane.Server
	latest  map[uint64]*lane.Server // by client
	clients map[uint64]*lane.Client
}

func (t *lanes) change(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.servers == nil {
		t.servers, t.latest, t.clients = map[uint64]*lane.Server{}, map[uint64]*lane.Server{}, map[uint64]*lane.Client{}
	}
	f()
}

func (t *lanes) all() ([]*lane.Server, []*lane.Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(t.servers)), slices.Collect(maps.Values(t.clients))
}

func (t *lanes) find(id uint64) (*lane.Server, *lane.Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.servers[id], t.clients[id]
}

// from returns the latest lane from a client, or nil.
func (t *lanes) from(client uint64) *lane.Server {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.latest[client]
}

// hasBacklog reports whether a client has so much left on retired lanes that it must stay with the
// broker, which bounds its calls. Else it could pile up a window of them on each new lane.
func (t *lanes) hasBacklog(client uint64) bool {
	lanes, calls := 0, 0
	servers, _ := t.all()
	for _, l := range servers {
		if l.Client() == client {
			lanes, calls = lanes+1, calls+l.Backlog()
		}
	}
	return lanes >= maxRetiredLanes || calls >= wire.LaneWindow
}

// takeOffer hands the lane that m offers to open, if it is wanted. If it does not open, it tells the
// broker, and calls stay brokered.
func (s *Session) takeOffer(m *wire.Message, wanted bool, open func(lane.Offer) error) {
	fds, _ := s.link.ReceiveFiles(m) // without them there is no lane, which costs only speed
	if !wanted || len(fds) != wire.LaneDescriptors {
		s.home.Closer.Discard(fds)
	} else if open(lane.Offer{
		ID: m.Lane, FDs: fds, Foreign: m.Flags&wire.SameUser == 0,
		Allowance: wire.Allowance{Files: int(min(m.Count, wire.MaxLaneFiles)), RegionBytes: int64(m.Limit)},
	}) == nil {
		return
	}
	s.link.Post(&wire.Message{Op: wire.OpLaneFault, Lane: m.Lane, Code: uint32(wire.NoResources)})
}

func (s *Session) openServer(m *wire.Message, groups []byte) {
	t, id, client := &s.lanes, m.Lane, m.Peer
	link := lane.ServerLink{
		Origin: *s.origin(m, groups), Served: &s.link.Status.LaneCalls[m.Code%wire.MaxLanesIn],
		LastOneway: s.inbox.lastOneway, ReplyThroughBroker: s.replyThroughBroker,
		Gone: func() {
			t.change(func() {
				if t.latest[client] == t.servers[id] {
					delete(t.latest, client)
				}
				delete(t.servers, id)
			})
		},
	}
	s.takeOffer(m, !t.hasBacklog(client), func(o lane.Offer) error {
		l, err := lane.OpenServer(&t.config, o, link)
		if err == nil {
			t.change(func() { t.servers[id], t.latest[client] = l, l })
			l.Start()
		}
		return err
	})
}

func (s *Session) openClient(m *wire.Message) {
	t, id := &s.lanes, m.Lane
	s.takeOffer(m, true, func(o lane.Offer) error {
		l, err := lane.OpenClient(&t.config, o, &calls.Board{Status: s.link.Status, Memory: &s.link.Memory, Lane: id}, func(last bool) {
			if last {
				t.change(func() { delete(t.clients, id) })
			}
			s.process.madeProgress()
		})
		if err == nil {
			t.change(func() { t.clients[id] = l })
		}
		return err
	})
}

// actOnLane ignores a message about a lane that has gone.
func (s *Session) actOnLane(m *wire.Message) {
	switch server, client := s.lanes.find(m.Lane); {
	case server != nil:
		s.actOnServer(server, m)
	case client == nil:
	case m.Op == wire.OpRoute:
		s.refs.Route(m.Target, m.Count, client)
	case m.Op == wire.OpRetire:
		client.Retire()
	case m.Op == wire.OpLaneEnd:
		client.Fail(s.home.Errors.FromBroker(wire.Status(m.Code), 0, 0))
	}
}

func (s *Session) actOnServer(l *lane.Server, m *wire.Message) {
	switch m.Op {
	case wire.OpGrant:
		if export := s.refs.Hold(m.ID); export != nil && l.Grant(m.Target, export.Local(), export.Drop) {
			s.link.Post(&wire.Message{Op: wire.OpGranted, Lane: m.Lane, Target: m.Target, Count: m.Count})
		}
	case wire.OpRevoke:
		l.Revoke(m.Target)
	case wire.OpCancel:
		l.Cancel(m.ID, m.Code != 0)
	case wire.OpLaneEnd:
		l.End(wire.Status(m.Code) != wire.OK, 0)
	}
}
