// Package driver is the broker: what /dev/binder is on Android. It checks handles, stamps callers,
// translates objects, copies each parcel once into its receiver's buffer, and gives busy pairs a lane.
//
// The broker trusts no process. It copies each command out of shared memory before checking it,
// never reads a parcel, never waits on a process, and cuts off one that breaks the protocol.
//
// Most programs use package host, which runs a broker together with the service manager.
package driver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/report"
)

// Broker routes calls between the processes that connect to it. All methods may run at the same time.
type Broker struct {
	config Config
	rules  atomic.Pointer[Rules]
	loop   *loop

	helloTimeout time.Duration
	refusals     throttle
	inherited    atomic.Bool // a listener was made by another process

	closing context.Context
	cancel  context.CancelFunc
	guests  struct {
		sync.Mutex // orders Add before the Wait in Close
		sync.WaitGroup
	}
}

// New starts a broker that has no socket yet. It fails under a kernel or sandbox that cannot say who a
// peer is, or cannot protect shared memory, and logs any lesser lack.
func New(config Config) (*Broker, error) {
	if !linux.Present {
		return nil, linux.Needed("driver: running a broker")
	}
	config = config.withDefaults()
	if err := config.check(); err != nil {
		return nil, fmt.Errorf("driver: %w", err)
	}
	r := newRouter(config)
	if err := checkSandbox(r.log); err != nil {
		return nil, fmt.Errorf("driver: %w", err)
	}
	r.logged.Flush()
	l, err := newLoop(r, config.Spin)
	if err != nil {
		return nil, fmt.Errorf("driver: %w", err)
	}
	b := &Broker{config: config, loop: l, helloTimeout: helloTimeout}
	b.rules.Store(&config.Rules)
	b.closing, b.cancel = context.WithCancel(context.Background())
	go l.run()
	return b, nil
}

// Serve admits processes from a "unixpacket" listener until it or the broker is closed, and then
// returns nil. Closing the broker closes the listener.
func (b *Broker) Serve(listener *net.UnixListener) error {
	if network := listener.Addr().Network(); network != "unixpacket" {
		return fmt.Errorf("driver: the listener's network is %q, expected \"unixpacket\" (SOCK_SEQPACKET)", network)
	}
	defer context.AfterFunc(b.closing, func() { closeLast(listener) })()
	if !listensItself(listener) {
		b.inherited.Store(true)
	}
	// With no descriptor left, a newcomer could not even be told so. The spare is given up for that.
	spare, _ := os.Open(os.DevNull)
	defer func() { _ = spare.Close() }()
	for {
		sock, err := listener.AcceptUnix()
		switch {
		case errors.Is(err, net.ErrClosed):
			return nil
		case errors.Is(err, syscall.EMFILE) && spare != nil:
			_ = spare.Close()
			spare = nil
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE), errors.Is(err, syscall.ENOMEM):
			time.Sleep(20 * time.Millisecond)
		case err != nil:
			return fmt.Errorf("driver: %w", err)
		case spare != nil:
			b.receive(sock, nil)
		default:
			if spare, err = os.Open(os.DevNull); !errors.Is(err, syscall.EMFILE) {
				b.receive(sock, nil)
				continue
			}
			who, _ := b.credentials(sock) // only for the log
			b.onLoop(sock, func(fd int) { b.refuse(fd, who, &refusal{*failed(wire.NoResources), syscall.EMFILE}) })
			closeLast(sock)
			spare, _ = os.Open(os.DevNull)
		}
	}
}

// listensItself reports whether this process made the listener, so that no connection is older than it.
func listensItself(listener *net.UnixListener) bool {
	var maker fdpass.Credentials
	_ = withSocket(listener, func(fd int) (err error) { // on failure the maker is nobody
		maker, err = fdpass.PeerCredentials(fd)
		return err
	})
	return maker.PID == os.Getpid()
}

// receive greets a new connection in the background, and closes sock: the loop keeps a duplicate.
func (b *Broker) receive(sock *net.UnixConn, invited *invitation) {
	b.guests.Lock()
	defer b.guests.Unlock()
	if b.closing.Err() != nil {
		closeLast(sock)
		return
	}
	b.guests.Go(func() {
		defer context.AfterFunc(b.closing, func() { closeLast(sock) })()
		b.greet(sock, invited)
	})
}

// SetRules replaces the rules. Processes that are connected stay, and keep what they hold.
func (b *Broker) SetRules(rules Rules) {
	b.rules.Store(&rules)
	b.loop.do(func() { b.loop.router.ledger.setRules(rules) })
}

// Report returns the broker's state, or an empty snapshot once it is closed.
func (b *Broker) Report() *report.Snapshot {
	s := new(report.Snapshot)
	b.loop.do(func() { s = b.loop.router.snapshot() })
	return s
}

// Close disconnects every process and frees all that the broker holds. It may be called again.
func (b *Broker) Close() error {
	b.guests.Lock()
	b.cancel()
	b.guests.Unlock()
	b.guests.Wait()
	b.handOver()
	b.loop.do(func() { b.loop.quit = true })
	<-b.loop.ended
	b.loop.router.closer.Wait()
	return nil
}

// handOver gives the processes up to a second to read the accepted calls that their rings had no room for.
func (b *Broker) handOver() {
	for deadline := time.Now().Add(time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		held := false
		b.loop.do(func() {
			for _, c := range b.loop.conns {
				held = held || c.backlog() > 0 || c.listening() && c.up.Ready()
			}
		})
		if !held {
			return
		}
	}
}
