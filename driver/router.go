package driver

import (
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/report"
)

// A port is how the router reaches a process. No method waits.
type port interface {
	// post queues m in order. It takes over fds, and fills in m's Token and Files.
	post(m *wire.Message, tail []byte, fds []int)
	// answer sends m straight to the waiting caller if it can, out of order with post.
	answer(m *wire.Message)
	// takeFiles returns the n descriptors that came under token, no longer charged to anyone.
	takeFiles(token uint64, n int) ([]int, *failure)
	// readArena copies from the arena without touching the mapping.
	readArena(to []byte, offset uint32) error
	// backlog returns how many posted messages have not reached the ring.
	backlog() int
	// taken returns how many have.
	taken() uint64
}

// router holds the rules of the broker: nodes, references, routing and lanes. It knows no socket,
// and one goroutine runs it.
type router struct {
	sizes     wire.Sizes
	laneRules Lanes
	log       *slog.Logger // never waits
	logged    *logqueue.Queue
	ledger    ledger
	now       time.Time // set by the caller before each batch of work
	serial    uint64    // names processes, transactions, lanes and grants

	processes map[uint64]*process
	context   *node
	lanes     map[uint64]*lane
	laneCheck time.Time // when to look for idle lanes; zero while there are none
	credit    int       // of all processes
	syncs     []lateSync
	spare     []*transaction
	tail      []byte // room to build one
	closer    closer.Closer
	reclaimer reclaimer

	started          time.Time
	stats            report.Stats
	recent, failures history
	labels           labels
}

// A process is one connection's state.
type process struct {
	id        uint64
	who       fdpass.Credentials
	name      string
	connected time.Time
	account   *account
	port      port
	features  wire.Features
	dead      bool
	invited   bool // see lent.Invite

	arena  []byte // the process can write it at any time
	status *wire.StatusPage
	inbox  inbox

	objects    []wire.Object // the table of the parcel that comes next
	metadata   []byte        // of the call that comes next
	nodes      map[uint64]*node
	refs       map[uint64]*ref
	lastHandle uint64
	calls      map[uint64]*transaction // its own, not yet answered, by its ID for them
	lanes      laneTable
	credit     int // of all its handles

	sent, received uint64
}

func newRouter(c Config) *router {
	logged := logqueue.New(c.Logger)
	r := &router{
		sizes: c.sizes(), laneRules: c.Lanes, log: logged.Logger(), logged: logged, now: time.Now(),
		ledger:    ledger{users: map[uint32]*amounts{}, connections: map[origin]int64{}},
		processes: map[uint64]*process{}, lanes: map[uint64]*lane{}, reclaimer: newReclaimer(c.BufferSize),
	}
	r.started = r.now
	r.ledger.setRules(c.Rules)
	return r
}

func (r *router) nextID() uint64 {
	r.serial++
	return r.serial
}

// add takes in p, which has its ID, identity, account, port and memory.
func (r *router) add(p *process) {
	p.connected = r.now
	p.nodes, p.refs, p.calls = map[uint64]*node{}, map[uint64]*ref{}, map[uint64]*transaction{}
	p.lanes.out, p.lanes.all = map[*process]*lane{}, map[uint64]*lane{}
	r.processes[p.id] = p
	r.stats.Connections++
}

// remove frees all that p held. Its lanes end before its references go, so that a server takes the
// calls still in a lane before it hears that their object is unreferenced.
func (r *router) remove(p *process) {
	p.dead = true
	delete(r.processes, p.id)
	r.reclaimer.forget(&p.inbox.pages) // what it still holds stays, since a reply outlives its connection
	r.killNodes(p)
	for _, l := range p.lanes.all {
		r.endLane(l, wire.Dead)
	}
	r.abandonCalls(p)
	r.emptyInbox(p)
	for _, ref := range p.refs {
		r.dropRef(ref)
	}
	p.account.close()
	p.arena, p.status, p.inbox.buffer, p.inbox.pages = nil, nil, nil, pages{}
}

// closeFiles closes the descriptors of the calls that wait for room, when the broker stops.
func (r *router) closeFiles() {
	for _, p := range r.processes {
		for _, t := range p.calls {
			r.closer.Discard(t.takeFiles())
		}
	}
}

// handle carries out one record from p's ring. An error means that p broke the protocol.
func (r *router) handle(p *process, record []byte) error {
	var m wire.Message
	tail, ok := wire.Decode(&m, record)
	if !ok {
		return fmt.Errorf("a command of %d bytes, expected at least %d", len(record), wire.MessageSize)
	}
	if len(p.objects) > 0 && m.Op != wire.OpObjects && m.Op != wire.OpMetadata && m.Op != wire.OpCall && m.Op != wire.OpReply && m.Op != wire.OpClaimContext {
		return fmt.Errorf("objects before command %d, which takes none", m.Op)
	}
	if len(p.metadata) > 0 || m.Op == wire.OpMetadata || m.Op == wire.OpCall && m.Flags&wire.HasMetadata != 0 {
		if err := p.gatherMetadata(&m, tail); err != nil {
			return err
		}
	}
	switch m.Op {
	case wire.OpObjects:
		if p.objects = wire.DecodeSlice(p.objects, tail); len(p.objects) > wire.MaxObjects {
			return fmt.Errorf("%d objects in a parcel, limit %d", len(p.objects), wire.MaxObjects)
		}
	case wire.OpMetadata: // gathered above
	case wire.OpCall:
		return r.call(p, &m)
	case wire.OpReply:
		return r.reply(p, &m)
	case wire.OpCancel:
		r.cancel(p, &m)
	case wire.OpFree:
		return r.free(p, m.ID)
	case wire.OpRelease:
		return r.release(p, m.Target, m.Count)
	case wire.OpDropFiles:
		fds, _ := p.port.takeFiles(m.Token, int(m.Files))
		r.closer.Discard(fds)
	case wire.OpClaimContext:
		return r.claimContext(p, m.ID)
	case wire.OpHolders, wire.OpWatchHolders:
		r.holders(p, &m)
	case wire.OpSync:
		r.sync(p, m.ID)
	case wire.OpFeatures:
		return p.takeFeatures(&m)
	case wire.OpEndNode:
		r.endNode(p, m.Target)
	case wire.OpReport:
		r.sendReport(p, m.ID)
	case wire.OpGranted, wire.OpLaneStopped, wire.OpLaneDone, wire.OpLaneFault:
		return r.laneCommand(p, &m)
	default:
		return fmt.Errorf("unknown command %d", m.Op)
	}
	return nil
}

func (p *process) post(m *wire.Message) {
	if !p.dead {
		p.port.post(m, nil, nil)
	}
}

// answer gives a command its result, with no parcel.
func (p *process) answer(id, count uint64) {
	p.port.answer(&wire.Message{Op: wire.OpReply, ID: id, Count: count})
}

// refuse fails a command. If it was a call on a lane, the caller is not watching the reply ring.
func (p *process) refuse(id, lane uint64, f *failure) {
	m := &wire.Message{Op: wire.OpFailed, ID: id, Lane: lane, Code: uint32(f.status), Count: uint64(f.actual), Limit: uint64(f.limit)}
	switch {
	case p.dead:
	case lane != 0:
		p.post(m)
	default:
		p.port.answer(m)
	}
}

// stamp writes p's identity into a message for another process, and returns the tail that goes with it.
func (p *process) stamp(m *wire.Message) []byte {
	m.Peer, m.PID, m.UID, m.GID = p.id, int32(p.who.PID), p.who.UID, p.who.GID
	return wire.SliceBytes(p.who.Groups[:min(len(p.who.Groups), wire.MaxGroups)])
}

// privileged reports whether p may see reports and become the context manager.
func (p *process) privileged() bool {
	if p.invited {
		return p.who.PID == os.Getpid()
	}
	return p.who.UID == 0 || p.who.UID == uint32(os.Geteuid())
}

func (p *process) peer() report.Peer { return report.Peer{ID: p.id, PID: p.who.PID, Name: p.name} }

func (p *process) attr(key string) slog.Attr {
	return slog.Group(key, "pid", p.who.PID, "uid", p.who.UID, "name", p.name)
}
