package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/stream/internal/streamaidl"
)

const (
	// How many connections may wait for Accept. Each holds two descriptors.
	maxBacklog        = 4096
	maxBacklogPerUser = 512

	removeTimeout = 5 * time.Second
)

// Dial connects to the listener that has the service name, starting it if the broker's configuration
// declares it. Like a socket's, it does not wait for Accept, nor for a listener to appear: an absent
// name is [servicemanager.ErrNotFound]. The result is a [*Conn].
func Dial(ctx context.Context, proc *binder.Process, name string) (net.Conn, error) {
	service, err := servicemanager.New(proc).Get(ctx, name)
	var c *channel
	if err == nil {
		c, err = open(ctx, streamaidl.AsEnd(service))
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Addr: address{name: name}, Err: err}
	}
	return newConn(c, "", name), nil
}

// Listen adds a service that accepts streams. The broker's rules for the name say who may listen and
// who may dial. The listener outlives a restart of the broker, and ends when it or proc is closed.
// Its connections are each a [*Conn]. Up to 512 from one user, and 4096 in all, may wait for Accept;
// further dials fail.
func Listen(ctx context.Context, proc *binder.Process, name string) (net.Listener, error) {
	l := &listener{
		proc: proc, address: address{name: name}, done: make(chan struct{}),
		backlog: make(chan *Conn, maxBacklog), perUser: map[uint32]int{},
	}
	services := servicemanager.New(proc)
	var err error
	if own, _ := services.Check(ctx, name); own.Handler() != nil { // which Add would replace
		err = fmt.Errorf("%w: this process has %q already", servicemanager.ErrNameTaken, name)
	} else {
		err = services.Add(ctx, name, streamaidl.NewEndStub(l, binder.RefuseFiles()))
	}
	if err != nil {
		return nil, l.failure("listen", err)
	}
	go func() {
		select {
		case <-proc.Done():
			l.stop()
		case <-l.done:
		}
	}()
	return l, nil
}

type listener struct {
	proc    *binder.Process
	address address
	backlog chan *Conn // never full, since waiting counts what may enter it
	done    chan struct{}

	mu      sync.Mutex
	waiting int
	perUser map[uint32]int
	stopped bool
}

func (l *listener) Open(ctx context.Context, opener streamaidl.OpenerProxy) error {
	uid := binder.Caller(ctx).UID
	if err := l.admit(uid); err != nil {
		return err
	}
	c, offer, err := newChannel()
	if err == nil {
		if err = sendOffer(ctx, c, offer, opener); err == nil {
			err = l.queue(c)
		}
		if err != nil {
			_ = c.close()
		}
	}
	if err != nil {
		l.leave(uid)
	}
	return err
}

func (l *listener) Discard(context.Context) error { return nil }

var errListenerClosed = fmt.Errorf("%w: the listener is closed", binder.ErrIllegalState)

func (l *listener) admit(uid uint32) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.stopped:
		return errListenerClosed
	case l.perUser[uid] >= maxBacklogPerUser || l.waiting >= maxBacklog:
		return fmt.Errorf("%w: %d connections wait to be accepted (limit %d), %d of them from user %d (limit %d)",
			binder.ErrIllegalState, l.waiting, maxBacklog, l.perUser[uid], uid, maxBacklogPerUser)
	}
	l.waiting++
	l.perUser[uid]++
	return nil
}

func (l *listener) leave(uid uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting--
	if l.perUser[uid]--; l.perUser[uid] == 0 {
		delete(l.perUser, uid)
	}
}

func (l *listener) queue(c *channel) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return errListenerClosed
	}
	l.backlog <- newConn(c, l.address.name, "")
	return nil
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.backlog:
		who, _ := conn.Peer()
		l.leave(who.UID)
		return conn, nil
	case <-l.done:
		return nil, l.failure("accept", net.ErrClosed)
	}
}

func (l *listener) Addr() net.Addr { return l.address }

// Close frees the name, and leaves the connections that were accepted open.
func (l *listener) Close() error {
	if !l.stop() {
		return l.failure("close", net.ErrClosed)
	}
	ctx, cancel := context.WithTimeout(context.Background(), removeTimeout)
	defer cancel()
	err := servicemanager.New(l.proc).Remove(ctx, l.address.name)
	for _, gone := range []error{nil, servicemanager.ErrNotFound, binder.ErrClosed, binder.ErrBrokerGone} {
		if errors.Is(err, gone) {
			return nil
		}
	}
	return l.failure("close", err)
}

// stop reports whether the listener was running.
func (l *listener) stop() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	l.stopped = true
	close(l.done)
	for {
		select {
		case conn := <-l.backlog:
			_ = conn.Close()
		default:
			return true
		}
	}
}

func (l *listener) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: network, Addr: l.address, Err: err}
}
