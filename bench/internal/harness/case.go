//go:build linux

package harness

import (
	"fmt"
	"time"
)

// Role names a process of a case.
type Role string

// The roles.
const (
	Client Role = "client"
	Server Role = "server"
	Broker Role = "broker"
	Crowd  Role = "crowd" // makes the calls of Case.Crowd
	Busy   Role = "busy"  // only computes
)

// The limits of a case.
const (
	maxSize     = 256 << 20
	maxClients  = 256
	maxConns    = 1024
	maxInFlight = 1 << 30 // size times connections; each connection holds several buffers
	maxDuration = 24 * time.Hour
)

// A Case is one thing to measure.
type Case struct {
	Label     string // if set, names the case in place of its size
	Transport string
	Size      int
	Clients   int // client processes
	Callers   int // calling goroutines in each
	Oneway    bool
	Duration  time.Duration
	Gap       time.Duration  // the sleep between one caller's calls
	Spin      *time.Duration // for binder.WithSpin; nil keeps the default

	Idle      bool      // measure the quiet after a burst
	Neighbour Neighbour // zero for none

	Work  Work
	Place Place
	Blob  int // the size of an untouched blob in each request, for a transport that sends one
	Crowd int // callers in one more process, each of which blocks in its only call

	Paced  bool          // Gap runs from one call's start to the next's, and each client has one caller
	Cold   bool          // a paced case warms up at its own pace only
	WarmUp time.Duration // the least warm-up at the case's own pace
}

// Neighbour places a CPU-bound goroutine in the server or the first client.
type Neighbour struct {
	In    Role
	Procs int // that process's GOMAXPROCS
}

// Conns is the number of callers in all client processes together.
func (c Case) Conns() int { return c.Clients*c.Callers + c.Crowd }

func (c Case) String() string {
	if c.Label != "" {
		return c.Label + " " + c.Transport
	}
	s := c.Transport + " " + FormatSize(c.Size)
	if n := c.Neighbour; n.In != "" {
		s += fmt.Sprintf(" %s procs %d", n.In, n.Procs)
	}
	return s
}

func (c Case) validate() error {
	switch {
	case c.Size < 1 || c.Size > maxSize:
		return fmt.Errorf("size is %d bytes, must be from 1 byte to %s", c.Size, FormatSize(maxSize))
	case c.Oneway && c.Size < headerSize:
		return fmt.Errorf("size is %d bytes, a oneway message needs at least %d for its number and send time", c.Size, headerSize)
	case c.Clients < 1 || c.Clients > maxClients:
		return fmt.Errorf("clients is %d, must be from 1 to %d", c.Clients, maxClients)
	case c.Callers < 1 || c.Callers > maxConns/c.Clients:
		return fmt.Errorf("callers is %d, must be from 1 to %d (%d over all clients)", c.Callers, maxConns/c.Clients, maxConns)
	case c.Size*c.Conns() > maxInFlight:
		return fmt.Errorf("%d callers at %s each exceed the limit of %s in flight", c.Conns(), FormatSize(c.Size), FormatSize(maxInFlight))
	case c.Duration <= 0 || c.Duration > maxDuration:
		return fmt.Errorf("duration is %v, must be above 0 and at most %v", c.Duration, maxDuration)
	case c.Gap < 0 || c.Gap > c.Duration:
		return fmt.Errorf("gap is %v, must be from 0 to the duration, %v", c.Gap, c.Duration)
	case c.Spin != nil && *c.Spin < 0:
		return fmt.Errorf("spin is %v, must not be negative", *c.Spin)
	}
	return nil
}
