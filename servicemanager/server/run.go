package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/internal/spawn"
)

// run starts the program, and returns how it ended once it and all its descendants have.
func (m *manager) run(st *starter, program Program) (outcome string) {
	timeout := cmp.Or(program.StartTimeout, defaultStartTimeout)
	tree, err := m.launch(st, program, timeout)
	if err != nil {
		return fmt.Sprintf("could not be run: %v", err)
	}

	// The timeout also bounds the wait for a process that has given up its name and lingers.
	overdue, stopping := time.After(timeout), m.ctx.Done()
	l := life{command: tree.PID}
	for {
		select {
		case <-tree.Done():
			if err := tree.Err(); err != nil {
				st.log.Error("service may have left processes behind", "name", st.name, "pid", tree.PID, "error", err)
				return fmt.Sprintf("was given up: %v", err)
			}
			return l.outcome()
		case exit := <-tree.Exits():
			m.observe(st, &l)
			l.exited(exit)
		case <-st.poke:
			if wanted := m.observe(st, &l); stopping != nil && wanted != (overdue != nil) {
				if overdue = nil; wanted {
					overdue = time.After(timeout)
				}
			}
		case <-overdue:
			// The name may have come at this very moment.
			if overdue = nil; m.observe(st, &l) || !l.registered || stopping == nil {
				l.killed(timeout)
				tree.Kill()
			}
		case <-stopping:
			timeout, stopping = stopTimeout, nil
			overdue = time.After(timeout)
			tree.Stop()
		}
		if l.over(exists) {
			tree.Stop()
		}
	}
}

func (m *manager) launch(st *starter, program Program, timeout time.Duration) (*spawn.Tree, error) {
	ctx, cancel := context.WithTimeout(m.ctx, timeout)
	defer cancel()
	announced := make(chan struct{})
	defer close(announced)
	tree, err := spawn.StartLogged(ctx, program.Command(), stopTimeout, st.newLog(announced))
	if err != nil {
		return nil, err
	}
	st.log.Info("service started", "name", st.name, "pid", tree.PID)
	if tree.Unkept != nil {
		st.log.Warn("service has no keeper, so its descendants can outlive it", "name", st.name, "why", tree.Unkept)
	}
	return tree, nil
}

// observe tells l who has the name, and reports whether a client is waiting for it.
func (m *manager) observe(st *starter, l *life) (wanted bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l.registered = st.registered
	if e := m.entries[st.name]; e != nil && st.registered {
		l.server = e.who.PID
	}
	return st.wanted
}

// exists sends no signal. If pid has been reused, the worst that follows is a later stop.
func exists(pid int) bool { return pid > 0 && !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) }

// A life decides when a service is over. The command may be the server, a wrapper that waits for the
// server, or a launcher that exits and leaves the server running.
type life struct {
	command    int  // a pid
	server     int  // the pid that last had the name, if that was seen
	registered bool // the name has come

	commandEnded, commandFailed bool
	ending                      string // of the server, or else of the command
	kill                        string
}

func (l *life) exited(e spawn.Exit) {
	switch {
	case e.PID == l.command && !l.commandEnded:
		l.commandEnded, l.commandFailed = true, e.Status != 0
	case e.PID != l.server || !l.commandEnded:
		return
	}
	if l.kill == "" {
		l.ending = fmt.Sprintf("ended (%v)", e)
	}
}

func (l *life) killed(after time.Duration) { l.kill = fmt.Sprintf("was killed after %v", after) }

// over reports whether all that may still run is left over.
func (l *life) over(exists func(pid int) bool) bool {
	if !l.registered {
		return l.commandFailed
	}
	return l.commandEnded && (l.server == l.command || !exists(l.server))
}

func (l *life) outcome() string {
	if l.ending != "" && l.kill != "" {
		return l.ending + ", and what it left running " + l.kill
	}
	return l.ending + l.kill
}
