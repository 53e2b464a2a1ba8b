package driver

import (
	"fmt"

	"github.com/gobinder/gobinder/internal/wire"
)

// amounts holds one number for each quota.
type amounts [wire.QuotaCount]int64

// A failure ends one operation and is sent to whoever asked for it.
type failure struct {
	status        wire.Status
	actual, limit int64
}

func failed(status wire.Status) *failure { return &failure{status: status} }

func (f *failure) String() string {
	if f.limit == 0 {
		return f.status.String()
	}
	return fmt.Sprintf("%v: %d, limit %d", f.status, f.actual, f.limit)
}

// ledger charges everything the broker holds to a process and to its user. Unknown users count as one,
// or each could take a share without end.
type ledger struct {
	perProcess, perUser amounts
	users               map[uint32]*amounts
	total               amounts
	// connections counts by PID, the only way to tell that two sockets are one process's.
	connections map[origin]int64
}

type origin struct {
	uid uint32
	pid int
}

// An account outlives its process for as long as anything is charged to it.
type account struct {
	ledger *ledger
	origin origin
	used   amounts
	user   *amounts
	exempt bool
}

func (l *ledger) setRules(r Rules) {
	l.perProcess, l.perUser = r.PerProcess.over(defaultPerProcess), r.PerUser.over(defaultPerUser)
}

// open charges one connection.
func (l *ledger) open(uid uint32, pid int) (*account, *failure) {
	a := &account{ledger: l, origin: origin{uid, pid}, user: l.users[uid]}
	if a.user == nil {
		a.user = new(amounts)
	}
	// PID 0 stands for every process outside the broker's PID namespace.
	if n, limit := l.connections[a.origin]+1, l.perProcess[wire.Connections]; n > limit && pid != 0 {
		return nil, &failure{wire.QuotaExceeded | wire.Status(wire.Connections), n, limit}
	}
	if f := a.charge(wire.Connections, 1); f != nil {
		return nil, f
	}
	l.users[uid] = a.user
	l.connections[a.origin]++
	return a, nil
}

func (a *account) close() {
	if a.ledger.connections[a.origin]--; a.ledger.connections[a.origin] == 0 {
		delete(a.ledger.connections, a.origin)
	}
	a.refund(wire.Connections, 1)
}

func (a *account) charge(q wire.Quota, n int64) *failure {
	l, status := a.ledger, wire.QuotaExceeded|wire.Status(q)
	switch {
	case a.exempt || n == 0:
	case a.used[q]+n > l.perProcess[q]:
		return &failure{status, a.used[q] + n, l.perProcess[q]}
	case a.user[q]+n > l.perUser[q]:
		return &failure{status | wire.PerUser, a.user[q] + n, l.perUser[q]}
	}
	a.add(q, n)
	return nil
}

// ample reports whether n more would leave half of each limit free.
func (a *account) ample(q wire.Quota, n int64) bool {
	return a.exempt || a.used[q]+n <= a.ledger.perProcess[q]/2 && a.user[q]+n <= a.ledger.perUser[q]/2
}

func (a *account) refund(q wire.Quota, n int64) {
	a.add(q, -n)
	if n != 0 && a.user[wire.Connections] == 0 && !a.exempt && *a.user == (amounts{}) {
		delete(a.ledger.users, a.origin.uid)
	}
}

func (a *account) add(q wire.Quota, n int64) {
	a.used[q] += n
	a.user[q] += n
	a.ledger.total[q] += n
}

// makeExempt lifts the limits, and moves what the account holds off its user's books.
func (a *account) makeExempt() {
	held := a.used
	for q, n := range held {
		a.refund(wire.Quota(q), n)
	}
	a.user, a.exempt = new(amounts), true
	for q, n := range held {
		a.add(wire.Quota(q), n)
	}
}

// limit returns what one process may hold of q.
func (l *ledger) limit(q wire.Quota) uint64 { return uint64(min(l.perProcess[q], l.perUser[q])) }
