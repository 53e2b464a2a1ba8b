// Package lane is both ends of a lane: memory that one [Client] and one [Server] share, and two socket
// pairs. It carries whatever needs no decision of the broker's. What does not fit goes through the
// broker, and the rules that keep the two routes in order are in client.go and server.go.
//
// Neither end trusts the other. Each keeps its books in private memory, reads a shared word once, and
// makes no system call that the other could cause to wait.
package lane

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// Config is what all the lanes of one connection share.
type Config struct {
	Sizes wire.Sizes
	Home  *parcelmem.Home
	Spin  time.Duration
	Log   *slog.Logger // must not wait
	// Epoch is when the broker's clock read 0.
	Epoch time.Time
	// Lifetime ends when the process closes, and with it the wait for loans to come back.
	Lifetime context.Context
	// Draining is calls.Config's Watched.
	Draining *atomic.Bool
	// Post sends a message to the broker. It never waits.
	Post func(*wire.Message)
	// Tag returns this process's name for an object in a parcel, or 0 if it has none or cannot be sent.
	Tag func(parcel.Object) wire.Tag
}

// An Offer is a lane as the broker hands it to one end.
type Offer struct {
	ID        uint64
	FDs       []int // wire.LaneDescriptors of them
	Allowance wire.Allowance
	Foreign   bool // the other end is another user
}

// An end is what a client and a server each have of a lane.
//
// It goes in three steps. Calls stop, and then close lets go of what only calls need. The sockets stay
// while a loan is out in either direction. The memory stays while a parcel lies in it.
type end struct {
	config    *Config
	id        uint64
	allowance wire.Allowance
	state     *wire.LaneState
	memory    uses.Count
	sockets   sockets
	out       sender
	in        receiver
}

// open takes over the offer's descriptors.
func (e *end) open(c *Config, o Offer, client bool) error {
	mapping, err := parcelmem.Map(o.FDs[wire.LaneMemory], c.Sizes.LaneSize(), shm.ReadWrite)
	if err != nil {
		c.Home.Closer.Discard(o.FDs[wire.LaneMemory+1:]) // the other end may have sent descriptors already
		return err
	}
	lane := c.Sizes.Lane(mapping.Bytes())
	in, out := lane.Calls, lane.Replies
	if client {
		in, out = out, in
	}
	e.config, e.id, e.allowance, e.state = c, o.ID, o.Allowance, lane.State
	e.memory.Start(func() { parcelmem.Retire(mapping) })
	e.sockets.init(e, o.FDs)
	reader, err1 := ringbuf.NewConsumer(in.Ring)
	writer, err2 := ringbuf.NewProducer(out.Ring)
	e.in.init(e, in, reader, o.Foreign)
	e.out.init(e, out, writer)
	if err = errors.Join(err1, err2); err != nil {
		e.close()
	}
	return err
}

// close comes after the last record has been read and written.
func (e *end) close() {
	e.in.stop()
	e.out.stop()
	e.sockets.Release()
}

// ID returns the broker's number for the lane.
func (e *end) ID() uint64 { return e.id }

// Names returns the objects that the other end can name.
func (e *end) Names() *Names { return &e.in.names }

// fault tells the broker that this end cannot go on.
func (e *end) fault() {
	e.config.Post(&wire.Message{Op: wire.OpLaneFault, Lane: e.id, Code: uint32(wire.LaneCorrupt)})
}
