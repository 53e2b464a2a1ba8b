package session

import (
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/engine/callctx"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

// Self is this process in a broker's namespaces.
type Self struct {
	PID      int
	UID, GID uint32
	Groups   string // packed
}

func selfOf(c fdpass.Credentials) Self {
	return Self{c.PID, c.UID, c.GID, string(wire.SliceBytes(c.Groups[:min(len(c.Groups), wire.MaxOwnGroups)]))}
}

// A standing is how a session's broker names processes.
type standing struct {
	self  Self
	alias Self                // self if the broker has said it, and it is not what this process would say
	sieve *identity.Namespace // see uplink.Conn.Self
}

// aliases counts the aliases of the program's sessions, for code that has no session at hand.
var aliases struct {
	sync.Mutex
	counts map[Self]int
	agreed atomic.Pointer[Self]
}

// Alias returns who this process is to its brokers, or nil if that is who it is to itself. If they
// differ it is unknown. The answer outlasts the last session, as the identities of its callers do.
func Alias() *Self { return aliases.agreed.Load() }

func countAlias(alias Self, change int) {
	aliases.Lock()
	defer aliases.Unlock()
	if aliases.counts == nil {
		aliases.counts = map[Self]int{}
	}
	if aliases.counts[alias] += change; aliases.counts[alias] == 0 {
		delete(aliases.counts, alias)
	}
	for only := range aliases.counts {
		switch {
		case len(aliases.counts) > 1:
			aliases.agreed.Store(&Self{UID: identity.Unknown, GID: identity.Unknown})
		case only == Self{}:
			aliases.agreed.Store(nil)
		default:
			aliases.agreed.Store(&only)
		}
	}
}

// learnStanding is undone by forgetStanding.
func (s *Session) learnStanding() {
	self, sieve := s.link.Self()
	s.standing = standing{self: selfOf(self), sieve: sieve}
	if sieve == nil && s.standing.self != selfOf(identity.Own()) {
		s.standing.alias = s.standing.self
	}
	countAlias(s.standing.alias, 1)
}

func (s *Session) forgetStanding() { countAlias(s.standing.alias, -1) }

// Self returns who this process is to the session's broker.
func (s *Session) Self() Self { return s.standing.self }

// caller returns the process that m is stamped with.
func (s *Session) caller(m *wire.Message, groups []byte) *callctx.Peer {
	uid, gid := m.UID, m.GID
	if sieve := s.standing.sieve; sieve != nil {
		who := sieve.Sift(fdpass.Credentials{UID: uid, GID: gid, Groups: wire.DecodeSlice[uint32](nil, groups)})
		uid, gid, groups = who.UID, who.GID, wire.SliceBytes(who.Groups)
	}
	return &callctx.Peer{
		ID: m.Peer, PID: int(m.PID), UID: uid, GID: gid, Groups: string(groups),
		SameUser: identity.Same(uid, s.standing.self.UID), Lifetime: s.process.lifetime,
	}
}
