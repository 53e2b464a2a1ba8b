package plugin

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/childlog"
	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/internal/spawn"
	"github.com/gobinder/gobinder/plugin/internal/greeting"
	"github.com/gobinder/gobinder/plugin/internal/hubaidl"
)

// lastWords is how long a program that has hung up, or been turned down, has to exit by itself.
const lastWords = time.Second

// A run is one process of a plugin, from its start to its end. A field that stands above a channel is
// written before that channel is closed, and not after.
type run struct {
	config  *Config
	control control
	who     fdpass.Credentials
	tree    *spawn.Tree        // nil unless the host has started it
	log     *childlog.Receiver // likewise

	greeted chan struct{}
	hello   chan hubaidl.Hello
	garbled error         // what came on the control socket that should not have
	hungUp  chan struct{} // nothing more is read from the control socket
	exit    *spawn.Exit
	gone    chan struct{} // the process has ended, or if it is not the host's child, has hung up

	// These are set by the handshake.
	version int
	offer
	sever context.CancelFunc // ends its connection to the broker

	killing context.Context
	kill    context.CancelFunc
	killed  bool
	err     error         // nil if it stopped when it was asked to
	over    chan struct{} // nothing is left of a run that was ready
	settled chan struct{} // and the Plugin's state says so
}

// startRun returns a run that is ready, and that stops when wanted ends.
func startRun(ctx, wanted context.Context, c *Config, p program, hub func() (*hub, error), versions []int) (r *run, err error) {
	r = &run{
		config: c, hello: make(chan hubaidl.Hello, 1), sever: func() {},
		greeted: make(chan struct{}), hungUp: make(chan struct{}), over: make(chan struct{}), settled: make(chan struct{}),
	}
	r.gone = r.hungUp
	switch {
	case c.Attach != "":
		err = r.attach(ctx)
	case c.InProcess != nil:
		err = r.serveHere()
	default:
		err = r.spawn(ctx, p)
	}
	if err != nil {
		return nil, c.failure(err)
	}
	r.killing, r.kill = context.WithCancel(context.Background())
	go r.listen()
	h, err := hub()
	if err == nil {
		err = r.handshake(ctx, h, versions)
	}
	if err != nil {
		if err = r.abandon(ctx, err); c.Attach == "" || isClosed(r.greeted) || !errors.Is(err, ErrExited) {
			return nil, err
		}
		// It was the last moment of the plugin's predecessor, and the wait goes on.
		time.Sleep(attachRetry)
		return startRun(ctx, wanted, c, p, hub, versions)
	}
	go r.watch(wanted)
	return r, nil
}

// listen reads all that a plugin says on the control socket.
func (r *run) listen() {
	defer close(r.hungUp)
	expect := func(what string, valid func([]byte) bool) bool {
		packet, err := r.control.next()
		if hasLeft(err) {
			return false
		}
		if err != nil || !valid(packet) {
			r.garbled = fmt.Errorf("%w: it sent %.40q in place of a %s", ErrNotPlugin, packet, what)
		}
		return r.garbled == nil
	}
	if !expect("greeting", func(packet []byte) bool { return string(packet) == greeting.Text }) {
		return
	}
	close(r.greeted)
	var h hubaidl.Hello
	if expect("hello", func(packet []byte) bool { return decode(packet, &h) }) {
		r.hello <- h
		_, _ = r.control.next() // whatever comes now is the end
	}
}

var errLeft = errors.New("it has ended or hung up")

// await waits for a step of the handshake.
func await[T any](ctx context.Context, r *run, step <-chan T) (value T, err error) {
	select {
	case value = <-step:
		return value, nil
	case <-ctx.Done():
		return value, ctx.Err()
	case <-r.gone:
		_ = r.control.CloseRead() // its last words are still read
		<-r.hungUp
	case <-r.hungUp:
	}
	select {
	case value = <-step:
		return value, nil
	default:
		return value, errLeft
	}
}

func (r *run) handshake(ctx context.Context, h *hub, versions []int) error {
	var connection context.Context
	connection, r.sever = context.WithCancel(context.Background())
	invitation, err := lent.Invite(connection, h.broker, r.who)
	if err != nil {
		return err
	}
	ticket, offered, withdraw := h.expect()
	defer withdraw()
	err = r.control.send(&hubaidl.Welcome{Versions: onWire(versions), Ticket: ticket, StopNanos: int64(r.config.StopTimeout)}, invitation)
	if invitation.Close(); err != nil && !hasLeft(err) {
		return err
	}
	hello, err := await(ctx, r, r.hello)
	if err != nil {
		return err
	}
	var agreed bool
	if r.version, agreed = agree(versions, hello.Versions); !agreed {
		return fmt.Errorf("%w: it has the versions %v, and the host needs one of %v", ErrIncompatible, hello.Versions, versions)
	}
	r.offer, err = await(ctx, r, offered)
	return err
}

// abandon ends a run whose handshake has failed, and works out why it did.
func (r *run) abandon(ctx context.Context, cause error) error {
	interrupted := ctx.Err() != nil && errors.Is(cause, ctx.Err())
	if interrupted {
		r.kill()
	}
	r.end(lastWords)
	greeted, late := isClosed(r.greeted), interrupted && errors.Is(cause, context.DeadlineExceeded)
	switch {
	case r.garbled != nil:
		cause = r.garbled
	case late && !greeted && r.tree != nil:
		cause = fmt.Errorf("%w: it ran on without the greeting that one sends as it loads: %w", ErrNotPlugin, context.Cause(ctx))
	case late:
		cause = fmt.Errorf("%w: it did not get ready to serve: %w", ErrHung, context.Cause(ctx))
	case !errors.Is(cause, errLeft):
	case !greeted && r.tree != nil && (r.killed || r.succeeded()):
		cause = fmt.Errorf("%w: it left without the greeting that one sends as it loads", ErrNotPlugin)
	case !greeted && r.tree != nil:
		cause = fmt.Errorf("%w, with no sign of being a plugin", ErrExited)
	default:
		cause = ErrExited
	}
	return r.failure(cause)
}

// watch ends a run that is ready, once it has left or is no longer wanted.
func (r *run) watch(wanted context.Context) {
	defer close(r.over)
	asked := false
	select {
	case <-r.gone:
	case <-r.hungUp:
	case <-r.anchor.Dead():
	case <-r.killing.Done():
	case <-wanted.Done():
		asked = true
	}
	switch overdue := r.end(r.config.StopTimeout); {
	case asked && overdue:
		r.err = r.failure(fmt.Errorf("%w: it did not stop within %v", ErrHung, r.config.StopTimeout))
	case !asked || r.tree != nil && !r.succeeded():
		r.err = r.failure(ErrCrashed)
	}
	if !asked {
		r.awaitDeaths()
	}
}

// awaitDeaths keeps a call that follows the news of a crash from going to an object of r's. Each dies by itself.
func (r *run) awaitDeaths() {
	ctx, cancel := context.WithTimeout(context.Background(), r.config.StopTimeout) // for any that were another's
	defer cancel()
	for _, o := range append([]*binder.Object{r.anchor}, r.objects...) {
		select {
		case <-o.Dead():
		case <-ctx.Done():
		}
	}
}

// end asks the plugin to stop, and after patience makes it. It returns when nothing is left of the run.
func (r *run) end(patience time.Duration) (overdue bool) {
	defer r.kill()
	ctx, cancel := context.WithTimeout(r.killing, patience)
	defer cancel()
	_ = r.control.CloseWrite()
	select {
	case <-r.gone:
	case <-ctx.Done():
		r.killed = !isClosed(r.gone)
		overdue = r.killed && r.killing.Err() == nil
	}
	if r.tree != nil {
		// What a plugin that failed has left behind must not delay the news.
		if r.killed || !r.succeeded() {
			cancel()
		} else {
			r.tree.Stop()
		}
		defer context.AfterFunc(ctx, r.tree.Kill)()
		<-r.tree.Done()
		<-r.gone
		if err := r.tree.Err(); err != nil {
			r.config.Logger.Warn("some of the plugin's processes may be left", "reason", err)
		}
	}
	r.sever()
	_ = r.control.CloseRead() // what has been sent is still read
	<-r.hungUp
	r.control.close()
	return overdue
}

func (r *run) succeeded() bool { return r.exit != nil && r.exit.Status == 0 }

// failure describes a run that has ended.
func (r *run) failure(cause error) *Error {
	e := r.complaint(cause)
	e.ended, e.killed = true, r.killed && r.tree != nil
	if r.exit != nil {
		if e.ExitCode = r.exit.Status.ExitStatus(); r.exit.Status.Signaled() {
			e.Signal = r.exit.Status.Signal()
		}
	}
	// That is how the Go runtime ends a program. Any other crash in the output was a descendant's.
	if r.log != nil && r.log.Crash() != nil && (e.ExitCode == 2 || e.Signal == syscall.SIGABRT) {
		e.Panic, e.Stack = r.log.Crash().Message, r.log.Crash().Stack
	}
	return e
}

// complaint describes a run that may go on.
func (r *run) complaint(cause error) *Error {
	e := r.config.failure(cause)
	if r.log != nil {
		e.Output = r.log.Tail()
	}
	return e
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
