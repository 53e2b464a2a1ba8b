package server

import (
	"testing"
	"time"

	"github.com/gobinder/gobinder/internal/spawn"
)

func TestWhenAServiceIsOver(t *testing.T) {
	const command, server, helper = 10, 11, 12
	ends := func(pid int) spawn.Exit { return spawn.Exit{PID: pid} }
	fails := func(pid int) spawn.Exit { return spawn.Exit{PID: pid, Status: 3 << 8} }
	for name, c := range map[string]struct {
		server  int // zero if the name never came
		exits   []spawn.Exit
		over    bool
		outcome string
	}{
		"a launcher has left":         {0, []spawn.Exit{ends(command)}, false, "ended (exit status 0)"},
		"a launcher has failed":       {0, []spawn.Exit{fails(command)}, true, "ended (exit status 3)"},
		"a helper has failed":         {command, []spawn.Exit{fails(helper)}, false, ""},
		"the server has ended":        {command, []spawn.Exit{ends(command), fails(helper)}, true, "ended (exit status 0)"},
		"only its wrapper has died":   {server, []spawn.Exit{fails(command)}, false, "ended (exit status 3)"},
		"a launched server has died":  {server, []spawn.Exit{ends(command), fails(server)}, true, "ended (exit status 3)"},
		"a wrapper outlives a server": {server, []spawn.Exit{fails(server)}, false, ""},
	} {
		l, ended := life{command: command, server: c.server, registered: c.server != 0}, map[int]bool{}
		for _, e := range c.exits {
			l.exited(e)
			ended[e.PID] = true
		}
		if over := l.over(func(pid int) bool { return !ended[pid] }); over != c.over || l.outcome() != c.outcome {
			t.Errorf("%s: over = %v, outcome = %q; want %v, %q", name, over, l.outcome(), c.over, c.outcome)
		}
	}

	l := life{command: command}
	l.killed(time.Second)
	if l.exited(fails(command)); l.outcome() != "was killed after 1s" {
		t.Errorf("outcome = %q", l.outcome())
	}
}
