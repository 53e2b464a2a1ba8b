package binder

import (
	"errors"
	"time"
)

// drainPoll is how often a process whose private host has gone looks whether its calls have finished.
const drainPoll = 5 * time.Millisecond

// hostGoneError is why the connection to a private host has ended.
type hostGoneError struct{ error }

func (e hostGoneError) Error() string {
	return e.error.Error() + ": it was a private host, which cannot come back, so this connection has ended"
}

func (e hostGoneError) Unwrap() []error { return []error{e.error, ErrClosed} }

// privateHostError takes what a session's Err returns.
func privateHostError(err error) error {
	if errors.Is(err, ErrBrokerGone) {
		return hostGoneError{err}
	}
	return err
}

// endWithHost closes Done when the private host has gone. Many programs exit at that, so the accepted
// calls run first. But a handler may itself be waiting for Done, so they must be seen to make progress.
func (p *Process) endWithHost() {
	s := p.engine.Session()
	s.AwaitEnd()
	left, progressed := p.engine.Unfinished(), time.Now()
	for left > 0 && time.Since(progressed) < closeGrace && p.closing.Err() == nil {
		time.Sleep(drainPoll)
		if n := p.engine.Unfinished(); n != left {
			left, progressed = n, time.Now()
		}
	}
	p.closing.begin(privateHostError(s.Err()))
}
