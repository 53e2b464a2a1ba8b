package server

import (
	"context"
	"testing"

	"github.com/gobinder/gobinder/binder"
)

func TestAClientWithoutAPIDIsNotTakenForTheServiceItself(t *testing.T) {
	for pid, wantTurns := range map[int]int64{7: 0, 0: 1} {
		r := newRig(t)
		_, err := r.client().Add(r.ctx, "lazy", token(), "", token())
		r.check(err)
		m := r.server.manager
		m.mu.Lock()
		e := m.entries["lazy"]
		e.who = binder.Identity{PID: pid, UID: e.who.UID}
		m.handOut(context.Background(), e, e.who)
		turns := e.use.turns
		m.mu.Unlock()
		if turns != wantTurns {
			t.Errorf("with PID %d at both ends: %d turns, want %d", pid, turns, wantTurns)
		}
	}
}
