package rpcbinder

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/rpcbinder/internal/session"
)

const closeGrace = 5 * time.Second

// A Session joins one client to one server, by one or more connections. Its objects mean nothing outside it. It
// ends when either end closes it or dies, when a connection breaks, or when neither end holds an object of the
// other's any more. All methods may run at the same time.
type Session struct {
	inner *session.Session
	peer  Peer
	root  atomic.Pointer[binder.Object]
}

func newSession(o *options, peer Peer, config session.Config) *Session {
	config.MaxBody, config.Plain, config.Patience, config.Log = o.maxMessage, o.plain, o.handshake, o.logQueue
	config.Doubt = o.doubt
	config.Values = context.WithValue(context.Background(), peerKey{}, peer)
	return &Session{inner: session.New(config), peer: peer}
}

// Root returns the server's root object. In the function given to [NewSessionServer] it is still nil.
func (s *Session) Root() *binder.Object { return s.root.Load() }

// Peer returns who is at the other end.
func (s *Session) Peer() Peer { return s.peer }

// Version returns the version of the protocol that the two ends have agreed on.
func (s *Session) Version() int { return int(s.inner.Version) }

// Done is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.inner.Ended() }

// Err returns nil until the session has ended. Then it matches binder.ErrDeadObject if the peer or the
// transport ended it, and otherwise binder.ErrClosed.
func (s *Session) Err() error { return s.inner.Err() }

// Shutdown refuses new calls, in both directions, waits for those in flight and for the delivery of oneway
// calls, and ends the session. Handlers that are running may still make calls. If ctx ends first, it
// cancels the handlers, closes the connections and returns the context's error.
//
// A handler that wants to end its own session must do so on another goroutine.
func (s *Session) Shutdown(ctx context.Context) error { return s.inner.Shutdown(ctx) }

// Close is Shutdown with five seconds for the calls in flight.
func (s *Session) Close() error { return closeWith(s.Shutdown) }

func closeWith(shutdown func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	if err := shutdown(ctx); err != nil {
		return fmt.Errorf("rpcbinder: calls were still in flight after %v: %w", closeGrace, err)
	}
	return nil
}
