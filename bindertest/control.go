package bindertest

import (
	"context"
	"encoding/gob"
	"io"
	"os"
	"sync"
)

// A message travels between a test and its child, outside binder.
type message struct {
	Begun bool // the child catches SIGTERM from here on
	Ready bool
	Text  string
}

// A control is one end of the socket between a test and its child. It always reads, so that a
// sender waits only for a process that is stopped.
type control struct {
	socket *os.File
	begun  chan struct{} // closed when the peer has said so
	ready  chan struct{} // likewise
	ended  chan struct{} // closed when the peer has gone and all it sent is in the inbox

	sending sync.Mutex
	encoder *gob.Encoder

	mu      sync.Mutex
	inbox   []string
	arrived chan struct{} // closed and replaced when the inbox grows
}

func newControl(socket *os.File) *control {
	c := &control{
		socket: socket, encoder: gob.NewEncoder(socket),
		begun: make(chan struct{}), ready: make(chan struct{}),
		ended: make(chan struct{}), arrived: make(chan struct{}),
	}
	go c.read()
	return c
}

func (c *control) read() {
	defer close(c.ended)
	ready := sync.OnceFunc(func() { close(c.ready) })
	for decoder := gob.NewDecoder(c.socket); ; {
		var m message
		if decoder.Decode(&m) != nil {
			return
		}
		switch {
		case m.Begun:
			close(c.begun)
		case m.Ready:
			ready()
		default:
			c.mu.Lock()
			c.inbox = append(c.inbox, m.Text)
			close(c.arrived)
			c.arrived = make(chan struct{})
			c.mu.Unlock()
		}
	}
}

func (c *control) send(m message) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.encoder.Encode(m)
}

// next returns the next text, or io.EOF if there will be none.
func (c *control) next(ctx context.Context) (string, error) {
	for {
		over := closed(c.ended)
		c.mu.Lock()
		if len(c.inbox) > 0 {
			defer c.mu.Unlock()
			text := c.inbox[0]
			c.inbox = c.inbox[1:]
			return text, nil
		}
		arrived := c.arrived
		c.mu.Unlock()
		if over {
			return "", io.EOF
		}
		select {
		case <-arrived:
		case <-c.ended:
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
