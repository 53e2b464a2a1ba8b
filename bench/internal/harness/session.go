//go:build linux

package harness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A Setup is where Prepare makes what a case's workers share. All of it is removed afterwards.
type Setup struct {
	Case
	Shared

	ctx    context.Context // ends, with the cause, when any child does
	fail   context.CancelCauseFunc
	files  []*os.File
	keeper *process
	all    []*process // every process whose CPU time counts
}

// Share takes over descriptors, and appends them to every worker's FDs.
func (s *Setup) Share(fds ...int) {
	const firstExtraFile = 3
	for _, fd := range fds {
		s.FDs = append(s.FDs, firstExtraFile+len(s.files))
		s.files = append(s.files, os.NewFile(uintptr(fd), "shared"))
	}
}

// MakeQueue appends to IDs a System V message queue of capacity bytes, or as many as allowed.
func (s *Setup) MakeQueue(capacity int) error { return s.makeID(opQueue, capacity) }

// MakeSemaphore appends to IDs a System V semaphore.
func (s *Setup) MakeSemaphore() error { return s.makeID(opSemaphore, 0) }

// MakeSegment appends to IDs a System V shared memory segment.
func (s *Setup) MakeSegment(size int) error { return s.makeID(opSegment, size) }

// MakeDir sets Dir to a private, empty directory.
func (s *Setup) MakeDir() error {
	a, err := s.askKeeper(command{Op: opDir})
	s.Dir, s.SocketDir = a.Path, a.ShortPath
	return err
}

func (s *Setup) makeID(op operation, size int) error {
	a, err := s.askKeeper(command{Op: op, Size: size})
	s.IDs = append(s.IDs, a.ID)
	return err
}

func (s *Setup) askKeeper(c command) (_ answer, err error) {
	if s.keeper == nil {
		if s.keeper, err = startChild("keeper", keeperChild, nil, s.fail); err != nil {
			return answer{}, err
		}
	}
	return s.askOne(c, s.keeper)
}

func (s *Setup) askOne(c command, p *process) (answer, error) {
	answers, err := ask(s.ctx, c, p)
	if err != nil {
		return answer{}, err
	}
	return answers[0], nil
}

// StartBroker runs another program as the case's third process. Its CPU time counts.
func (s *Setup) StartBroker(cmd *exec.Cmd) error {
	cmd.SysProcAttr = diesWithParent()
	cmd.SysProcAttr.Setpgid = true // Ctrl-C is the parent's to handle
	p, err := start(filepath.Base(cmd.Path), cmd, s.fail)
	if err != nil {
		return err
	}
	p.role = Broker
	s.all = append(s.all, p)
	return nil
}

// A session is the processes of one round of one case.
type session struct {
	Setup
	server  *process
	clients []*process
	crowd   []*process // one or none
	workers []*process
	busy    []*process // neither counted nor profiled
	place   []string   // the environment that puts a worker in the case's Place
}

func newSession(ctx context.Context, c Case) *session {
	s := &session{Setup: Setup{Case: c}}
	s.ctx, s.fail = context.WithCancelCause(ctx)
	return s
}

func (s *session) open(t Transport) (err error) {
	if s.place, err = s.makePlace(); err != nil {
		return err
	}
	if err := t.Prepare(&s.Setup); err != nil {
		return err
	}
	if t.Broker != nil {
		if _, err := s.startWorker(Broker, 0); err != nil {
			return err
		}
	}
	if s.server, err = s.startWorker(Server, 0); err != nil {
		return err
	}
	for i := range s.Clients {
		client, err := s.startWorker(Client, i)
		if err != nil {
			return err
		}
		s.clients = append(s.clients, client)
	}
	if s.Crowd > 0 {
		crowd, err := s.startWorker(Crowd, s.Clients)
		if err != nil {
			return err
		}
		s.crowd = append(s.crowd, crowd)
	}
	for range s.Place.Busy {
		if _, err := s.startWorker(Busy, 0); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) startWorker(role Role, index int) (*process, error) {
	name := string(role)
	if role == Client && s.Clients > 1 {
		name = fmt.Sprint(name, index+1)
	}
	env, err := json.Marshal(Env{Case: s.Case, Shared: s.Shared, Role: role, Client: index})
	if err != nil {
		return nil, err
	}
	p, err := startChild(name, workerChild, s.files, s.fail, s.place...)
	if err != nil {
		return nil, err
	}
	p.role = role
	if role == Busy {
		s.busy = append(s.busy, p)
	} else {
		s.all, s.workers = append(s.all, p), append(s.workers, p)
	}
	_, err = s.askOne(command{Op: opStart, Env: env}, p)
	return p, err
}

// close returns when all of the session's processes and objects are gone.
func (s *session) close() error {
	s.fail(nil)
	children := slices.Concat(s.all, s.busy)
	for _, p := range children {
		_ = p.cmd.Process.Kill() // fails only if it has ended already
	}
	for _, p := range children {
		p.wait()
	}
	for _, f := range s.files {
		f.Close()
	}
	if s.keeper == nil {
		return nil
	}
	s.keeper.stdin.Close()
	s.keeper.wait()
	if state := s.keeper.cmd.ProcessState; !state.Success() {
		return fmt.Errorf("the process that removes System V objects %v, directory %q and any cgroup ended with %v", s.IDs, s.Dir, state)
	}
	return nil
}

// explain adds to the failure of a closed session what its other processes wrote. The first to be
// seen dead may only have lost its peer.
func (s *session) explain(err error) error {
	for _, p := range s.all {
		if err != nil && !strings.Contains(err.Error(), p.words) {
			err = errors.Join(err, fmt.Errorf("%s: %s", p.name, p.words))
		}
	}
	return err
}
