package uplink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
)

// Config says how to reach a broker.
type Config struct {
	Address string
	// Public says that any user could have put a socket at the address, so the broker's user is checked.
	Public  bool
	NoLanes bool
	Spin    time.Duration
	Errors  fault.Maker
	Closer  *closer.Closer
	// Waiting is called whenever the broker is not quick to answer.
	Waiting func()
	// Invitation, if set, is connected to the broker already. It is duplicated, and Address only names it.
	Invitation *os.File
}

// Dial runs the handshake. The context bounds only that.
func Dial(ctx context.Context, c Config) (*Conn, error) {
	sock, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.checkBroker(sock); err != nil {
		_ = unix.Close(sock)
		return nil, err
	}

	// A broker that refuses may have closed already; its answer is still there to read.
	asked := time.Now()
	_ = fdpass.SendMessage(sock, wire.Bytes(hello()), nil)
	var (
		packet [1024]byte
		n      int
		fds    []int
	)
	if waitErr := c.await(ctx, sock, func() bool {
		if n, fds, err = fdpass.ReceiveMessage(sock, packet[:]); errors.Is(err, unix.ECONNRESET) {
			n, fds, err = fdpass.ReceiveMessage(sock, packet[:])
		}
		return !errors.Is(err, unix.EAGAIN)
	}); waitErr != nil {
		err = waitErr
	}
	link := &Conn{closer: c.Closer}
	if err == nil {
		err = link.readWelcome(packet[:n], len(fds), asked, c.Errors)
	}
	if err != nil {
		fdpass.CloseAll(append(fds, sock))
		if errors.Is(err, io.EOF) {
			err = fault.ErrBrokerGone
		}
		return nil, fmt.Errorf("%w (connecting to %s)", err, c.Address)
	}
	if err := link.open(sock, fds); err != nil {
		return nil, fmt.Errorf("binder: mapping the broker's memory: %w", err)
	}
	link.takeOffer(c.NoLanes)
	return link, nil
}

// hello asks for no lanes, since those that every broker has are the plain ones.
func hello() *wire.Hello {
	h := &wire.Hello{Magic: wire.Magic, Version: wire.Version}
	if len(os.Args) > 0 {
		copy(h.Name[:], filepath.Base(os.Args[0]))
	}
	return h
}

func (c *Conn) readWelcome(packet []byte, files int, asked time.Time, maker fault.Maker) error {
	w := &c.Welcome
	rest := packet[copy(wire.Bytes(w), packet):]
	_, _, overQuota := w.Status.Quota()
	switch {
	case w.Magic != wire.Magic:
		return fmt.Errorf("%w: what listens there is no broker", fault.ErrRefused)
	case w.Version != wire.Version:
		return fmt.Errorf("%w: the broker speaks protocol version %d, this process %d", fault.ErrRefused, w.Version, wire.Version)
	case overQuota || w.Status == wire.NoResources:
		return fmt.Errorf("%w: %w", fault.ErrRefused, maker.FromBroker(w.Status, w.Count, w.Limit))
	case w.Status != wire.OK:
		return fmt.Errorf("%w: %q", fault.ErrRefused, rest)
	case files != wire.WelcomeFiles:
		return fmt.Errorf("%w: the broker sent %d descriptors, expected %d", fault.ErrProtocol, files, wire.WelcomeFiles)
	}
	var offer wire.Offer
	if _, ok := wire.Decode(&offer, rest); ok {
		c.Features, c.Epoch = offer.Features&wire.AllFeatures, epochOf(offer, asked, time.Now())
		c.peerIsBroker = offer.Features&wire.OwnListener != 0
	}
	return w.Check()
}

// epochOf returns when the broker's clock read 0. The offer was made between asked and now; the time of
// day, which all namespaces share, tells just when, unless it was set meanwhile.
func epochOf(offer wire.Offer, asked, now time.Time) time.Time {
	since := min(max(time.Duration(now.UnixNano()-offer.Wall), 0), now.Sub(asked))
	return now.Add(-since - time.Duration(offer.Clock))
}

func (c *Conn) takeOffer(noLanes bool) {
	if c.Features == 0 {
		return
	}
	m := wire.Message{Op: wire.OpFeatures, Code: uint32(c.Features)}
	if !noLanes && c.Features&wire.RichLanes != 0 {
		m.Count, m.Limit = uint64(ringbuf.MaxRings()-1), 1<<16 // one ring is the broker's
	}
	c.Post(&m)
}
