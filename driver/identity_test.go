//go:build linux

package driver

import (
	"testing"

	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestTheBrokerSaysWhetherALaneJoinsOneUser(t *testing.T) {
	for _, c := range []struct {
		client, server uint32
		want           wire.Flags
	}{{stranger, stranger, wire.SameUser}, {stranger, 0, 0}, {identity.Unknown, identity.Unknown, 0}} {
		w := newWorld(t, eager)
		client, server := w.joinAs(c.client).take(all), w.joinAs(c.server).take(all)
		client.call(wire.Message{Target: client.meet(server, own(1))})
		server.next(wire.OpCall)
		equal(t, "the server's flags", server.next(wire.OpLaneIn).Flags, c.want)
		equal(t, "the client's flags", client.next(wire.OpLaneOut).Flags, c.want)
	}
}

func TestAProcessThatMisjudgesUsersHasLanesOnlyWithItsOwn(t *testing.T) {
	for name, c := range map[string]struct {
		uid            uint32
		client, server bool
		lanes          int
	}{
		"neither":        {0, false, false, 1},
		"the client":     {0, true, false, 0},
		"the server":     {0, false, true, 0},
		"both, one user": {stranger, true, true, 1},
	} {
		w := newWorld(t, eager)
		client, server := w.joinAs(c.uid), w.joinAs(stranger)
		client.lanes.misjudges, server.lanes.misjudges = c.client, c.server
		client.call(wire.Message{Target: client.meet(server, own(1))})
		equal(t, "lanes if "+name, len(w.lanes), c.lanes)
	}
}
