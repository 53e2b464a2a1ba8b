package server

import (
	"log/slog"
	"time"

	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

const (
	defaultStartTimeout = 10 * time.Second
	stopTimeout         = 5 * time.Second
	firstBackoff        = 100 * time.Millisecond
	maxBackoff          = 30 * time.Second
	healthyRun          = 10 * time.Second // a service that lasts this long starts again at once
)

// A starter is the state of one declared service, under the manager's lock. One goroutine
// supervises it, so there is never more than one tree of processes.
type starter struct {
	name string
	poke chan struct{} // tells the supervisor to look again
	// Each service has its own queue before the log, so that one that prints much crowds out no other.
	queue *logqueue.Queue
	log   *slog.Logger

	wanted     bool // a client has asked for the name, and it has not come yet
	registered bool // the name has come since the current process was started
	retired    bool // and has gone again because it was unused
	backoff    time.Duration
	notBefore  time.Time
	failure    string // why the last start failed
	failedAt   int64  // the manager's serial at the time
}

func (st *starter) notify() {
	select {
	case st.poke <- struct{}{}:
	default:
	}
}

// arrived notes that the name is registered, and reports whether anyone had asked for it.
func (st *starter) arrived() (wanted bool) {
	wanted = st.wanted
	st.wanted, st.registered, st.retired, st.failure = false, true, false, ""
	st.notify()
	return wanted
}

func (st *starter) forgive() {
	st.backoff, st.notBefore, st.failure = 0, time.Time{}, ""
	st.notify()
}

// demand has the declared service started, or says in found why not.
func (m *manager) demand(name string, since int64, found *manageraidl.Found) {
	if m.ctx.Err() != nil {
		found.Failure, found.RetryMillis = "the service manager is stopping", time.Second.Milliseconds()
		return
	}
	st := m.starters[name]
	if st == nil {
		st = &starter{name: name, poke: make(chan struct{}, 1), queue: logqueue.New(m.output)}
		st.log = st.queue.Logger()
		m.starters[name] = st
		m.supervisors.Go(func() { m.supervise(st) })
	}
	// A client hears of the failure that it waited for, however late it comes back to ask.
	pause := time.Until(st.notBefore)
	if st.failure != "" && (pause > 0 || since > 0 && since < st.failedAt) {
		found.Failure, found.RetryMillis = st.failure, max(pause, 0).Milliseconds()+1
		return
	}
	st.wanted, found.Starting = true, true
	st.notify()
}

func (m *manager) supervise(st *starter) {
	defer st.queue.Flush()
	for m.ctx.Err() == nil {
		m.mu.Lock()
		program, declared := m.rules.Load().Declared[st.name]
		st.wanted = st.wanted && declared
		wanted, pause := st.wanted, time.Until(st.notBefore)
		if wanted && pause <= 0 {
			st.registered, st.retired = false, false
		}
		m.mu.Unlock()

		var due <-chan time.Time
		switch {
		case wanted && pause <= 0:
			began := time.Now()
			outcome := m.run(st, program)
			m.settle(st, outcome, time.Since(began))
			continue
		case wanted:
			due = time.After(pause)
		}
		select {
		case <-st.poke:
		case <-due:
		case <-m.ctx.Done():
		}
	}
}

// settle decides when the service may start again, and fails the clients if it never came up.
func (m *manager) settle(st *starter, outcome string, lasted time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil || st.retired || st.registered && lasted >= healthyRun {
		st.backoff = 0
	} else {
		st.backoff = min(max(2*st.backoff, firstBackoff), maxBackoff)
	}
	st.notBefore = time.Now().Add(st.backoff)
	switch {
	case !st.registered:
		m.serial++
		st.wanted, st.failedAt = false, m.serial
		st.failure = "it never registered its name, and " + outcome
		st.log.Error("service failed to start", "name", st.name, "outcome", outcome, "backoff", st.backoff)
		m.wake(topic{name: st.name})
	case st.retired || m.ctx.Err() != nil:
		st.log.Info("service stopped", "name", st.name, "outcome", outcome)
	default:
		st.log.Warn("service stopped unasked", "name", st.name, "outcome", outcome, "backoff", st.backoff)
	}
}
