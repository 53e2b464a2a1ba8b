package binder

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/internal/sockaddr"
)

const (
	firstRetry       = 5 * time.Millisecond
	longestRetryWait = 500 * time.Millisecond
	// silenceWarning is how long a listener may keep silent before the log says so. It is no limit,
	// since a broker that is stopped, or that systemd has yet to start, will answer in the end.
	silenceWarning = 5 * time.Second
)

// dial starts a session.
func (p *Process) dial(ctx context.Context) error {
	var warning *time.Timer
	s, err := p.engine.Dial(ctx, sync.OnceFunc(func() {
		warning = time.AfterFunc(silenceWarning, func() {
			p.log.Warn("what listens at the socket has not answered; still waiting", "socket", p.socket)
		})
	}))
	if warning != nil {
		warning.Stop()
	}
	switch {
	case errors.Is(err, ErrNoBroker) && sockaddr.IsPrivate(p.socket):
		return fmt.Errorf("%w at %s: that private host has ended, or is in another network namespace", ErrNoBroker, p.socket)
	case errors.Is(err, ErrNoBroker):
		return fmt.Errorf("%w; run binderd, set $%s to the socket of one that runs, or start one in your program with host.Start", err, SocketEnv)
	case errors.Is(err, os.ErrDeadlineExceeded) && ctx.Err() != nil:
		return fmt.Errorf("binder: what listens at %s has not answered, so it is a stopped broker or another program: %w", p.socket, ctx.Err())
	case err != nil:
		return err
	}
	p.closing.Lock()
	defer p.closing.Unlock()
	if p.closing.Err() != nil {
		s.Abandon()
		return ErrClosed
	}
	s.Start()
	return nil
}

// redial dials until that succeeds, ctx ends, or it fails in a way that is not worth another try.
func (p *Process) redial(ctx context.Context, worthRetrying func(error) bool) error {
	for wait := firstRetry; ; wait = min(2*wait, longestRetryWait) {
		err := p.dial(ctx)
		if err == nil || ctx.Err() == nil && !worthRetrying(err) {
			return err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			return fmt.Errorf("%w (last attempt: %w)", context.Cause(ctx), err)
		}
	}
}

// mayBeStarting reports whether a broker that is yet to come up can explain err. Its socket and the
// directory may each be there before they are opened to other users.
func mayBeStarting(err error) bool {
	return errors.Is(err, ErrNoBroker) || errors.Is(err, ErrBrokerGone) || errors.Is(err, syscall.EACCES) ||
		errors.Is(err, syscall.ECONNRESET)
}
