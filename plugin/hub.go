package plugin

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"math"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/lent"
	"github.com/gobinder/gobinder/plugin/internal/hubaidl"
)

// A hub is a broker that listens nowhere, and the host's connection to it. Plugins share one, so that the
// host can pass one plugin's object to another. They come by invitation, which gives them no privilege, and
// all that they find at handle 0 is Join.
type hub struct {
	broker *driver.Broker
	proc   *binder.Process
	users  int // guarded by shared

	mu      sync.Mutex
	tickets map[string]chan<- offer
}

// An offer is what a plugin's process has handed in.
type offer struct {
	anchor      *binder.Object
	descriptors []string
	objects     []*binder.Object
}

var shared struct {
	sync.Mutex
	hub *hub
}

// lanes is changed only by tests.
var lanes driver.Lanes

// useHub returns a hub for c, which is to be released.
func useHub(c *Config) (h *hub, err error) {
	if len(c.Options) > 0 {
		return newHub(c.Logger, c.Options)
	}
	shared.Lock()
	defer shared.Unlock()
	if shared.hub == nil {
		shared.hub, err = newHub(slog.Default(), nil)
	} else {
		shared.hub.users++
	}
	return shared.hub, err
}

func newHub(log *slog.Logger, options []binder.Option) (*hub, error) {
	// Plugins are mostly of one user, whose quotas any of them could use up for the rest. Each process has its own.
	const ample = math.MaxInt32
	perUser := driver.Quotas{
		Connections: ample, Handles: ample, Nodes: ample, DeathLinks: ample, Descriptors: ample, Calls: ample,
		Lanes: ample, QueuedBytes: 1 << 60,
	}
	broker, err := driver.New(driver.Config{Rules: driver.Rules{PerUser: perUser}, Lanes: lanes, Logger: log})
	if err != nil {
		return nil, err
	}
	h := &hub{broker: broker, users: 1, tickets: map[string]chan<- offer{}}
	if err := h.connect(append([]binder.Option{binder.WithLogger(log)}, options...)); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func (h *hub) connect(options []binder.Option) error {
	ctx := context.Background() // nothing here waits for another process
	socket, err := lent.Invite(ctx, h.broker, identity.Own())
	if err != nil {
		return err
	}
	defer socket.Close()
	if h.proc, err = binder.Connect(ctx, append(options, lent.WithInvitation[binder.Option](socket))...); err != nil {
		return err
	}
	return h.proc.BecomeContextManager(ctx, hubaidl.NewHubStub(h, binder.RefuseLanes(), binder.RefuseFiles()))
}

func (h *hub) release() {
	shared.Lock()
	h.users--
	last := h.users == 0
	if last && shared.hub == h {
		shared.hub = nil
	}
	shared.Unlock()
	if last {
		h.close()
	}
}

func (h *hub) close() {
	if h.proc != nil {
		_ = h.proc.Close() // it fails only for a callback that ignores its context
	}
	_ = h.broker.Close()
}

// expect returns a ticket, and the channel for the offer that comes with it. Cancel withdraws it.
func (h *hub) expect() (ticket string, offered <-chan offer, cancel func()) {
	ticket, to := rand.Text(), make(chan offer, 1)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tickets[ticket] = to
	return ticket, to, func() { h.redeem(ticket) }
}

func (h *hub) redeem(ticket string) chan<- offer {
	h.mu.Lock()
	defer h.mu.Unlock()
	defer delete(h.tickets, ticket)
	return h.tickets[ticket]
}

// Join implements hubaidl.Hub.
func (h *hub) Join(_ context.Context, ticket string, anchor *binder.Object, descriptors []string, objects []*binder.Object) error {
	if n := len(objects); n == 0 || n > maxObjects || n != len(descriptors) {
		return fmt.Errorf("%w: %d objects with %d descriptors, permitted: 1 to %d of each", binder.ErrIllegalArgument, n, len(descriptors), maxObjects)
	}
	for _, o := range append([]*binder.Object{anchor}, objects...) {
		if o == nil || o.Handler() != nil {
			return fmt.Errorf("%w: a plugin's objects must be its own", binder.ErrIllegalArgument)
		}
	}
	to := h.redeem(ticket)
	if to == nil {
		return fmt.Errorf("%w: the host expects no plugin with that ticket", binder.ErrSecurity)
	}
	to <- offer{anchor, descriptors, objects}
	return nil
}
