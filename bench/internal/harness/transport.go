//go:build linux

// Package harness runs one echo over any transport, between real processes, and measures it. The
// method is described in package bench.
//
// The parent process only directs (session.go, measure.go). It starts its own executable again for
// every other part: workers (worker.go), which call, serve or broker, and a keeper (keeper.go),
// which owns whatever could outlive them.
package harness

import (
	"fmt"
	"os"
	"path/filepath"
)

// Kind groups transports in reports.
type Kind int

// The kinds, in the order of a report.
const (
	Gobinder Kind = iota
	Rival         // another library
	Baseline
	Limit
)

// A Transport is one way to carry the echo. Each function runs in a different process. Workers are
// killed when their case ends, so none of them has anything to close.
type Transport struct {
	Name    string
	Summary string
	Kind    Kind

	// Blocking, if not nil, says whether each of a worker's connections keeps a thread to itself.
	// Such a worker gets one more P than it has connections, so that no thread waits for Go's
	// scheduler to take a P from another.
	Blocking func(*Env) bool

	// Prepare makes, in the parent, what the workers share. It returns an Unsupported for a case
	// that the transport cannot carry.
	Prepare func(*Setup) error

	// Broker, if not nil, starts a third process's work and returns when it is ready.
	Broker func(*Env) error

	// Serve starts the server and returns when clients may dial. The server copies each request,
	// or what Env.Answer makes of it, to its reply. In a oneway case it passes it to Env.Handle.
	Serve func(*Env) error

	// Dial connects one client process, and returns a Call for each of its Env.Callers goroutines.
	Dial func(*Env) ([]Call, error)
}

// A Call copies request into the transport's outgoing message, sends it, and passes the reply to
// verify. In a oneway case it only sends.
type Call func(request []byte, verify func(reply []byte) error) error

// Unsupported is the reason why a transport cannot carry a case.
type Unsupported string

func (u Unsupported) Error() string { return string(u) }

// Shared is what Prepare hands to every worker.
type Shared struct {
	FDs []int  // descriptors, in the order of Setup.Share
	IDs []int  // System V objects, in the order made
	Dir string // the private directory, if Setup.MakeDir was called

	SocketDir string // Dir, by a path that is short enough for a socket
}

// SocketPath is a place in Dir for a server or a broker to listen.
func (s Shared) SocketPath() string { return filepath.Join(s.SocketDir, "socket") }

// Env is a worker's view of its case.
type Env struct {
	Case
	Shared
	Role   Role
	Client int // which client process this is, from 0

	inbox   *inbox
	pattern []byte // what a server that acknowledges compares requests with
}

// OwnConns is the number of connections that end in this worker.
func (e *Env) OwnConns() int {
	switch e.Role {
	case Client:
		return e.Callers
	case Crowd:
		return e.Crowd
	}
	return e.Conns()
}

// Handle verifies and counts one oneway message. The messages of one caller must be handled in
// order, one at a time.
func (e *Env) Handle(message []byte) error { return e.inbox.handle(message) }

// Go runs a serving loop on its own goroutine. An error from it fails the case.
func (e *Env) Go(loop func() error) {
	go func() { e.Check(loop()) }()
}

// Check fails the case if err is not nil. It is for errors that have no caller to return to.
func (e *Env) Check(err error) {
	if err != nil {
		exit(err)
	}
}

// EachCaller builds the result of Dial. It passes dial the number of each of this client's
// connections, counted over all clients.
func (e *Env) EachCaller(dial func(conn int) (Call, error)) ([]Call, error) {
	calls := make([]Call, e.OwnConns())
	for i := range calls {
		var err error
		if calls[i], err = dial(e.conn(i)); err != nil {
			return nil, err
		}
	}
	return calls, nil
}

func (e *Env) conn(caller int) int { return e.Client*e.Callers + caller }

// exit ends a child process. The parent reports what it wrote.
func exit(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}
