package calls

import (
	"time"

	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wire"
)

// A Board is where the calls on one lane are listed for the broker's reports, which would otherwise not
// know of them. Only calls that take long enough to sleep pay for that.
type Board struct {
	Status *wire.StatusPage
	Memory *uses.Count // of Status
	Lane   uint64
}

// A listing is a call's entry on a board. The zero value is none.
type listing struct {
	entry  *wire.Sleeper
	memory *uses.Count
}

func (t *Table) listAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.asleep = true
	t.board.list(t.leader)
	for _, c := range t.followers[:min(len(t.followers), wire.MaxSleepers)] {
		t.board.list(c)
	}
}

func (b *Board) list(c *Call) {
	if c.listing.entry != nil || !b.Memory.TryHold() {
		return
	}
	for i := range b.Status.Sleepers {
		if e := &b.Status.Sleepers[i]; e.Lane.Load() == 0 && e.Lane.CompareAndSwap(0, b.Lane) {
			e.Handle, e.Code, e.Size, e.Since = c.Handle, c.Code, c.Size, time.Now().UnixNano()
			c.listing = listing{e, b.Memory}
			return
		}
	}
	b.Memory.Release()
}

func (l *listing) end() {
	l.entry.Lane.Store(0)
	l.memory.Release()
	*l = listing{}
}
