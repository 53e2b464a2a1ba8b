package uplink

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestTheEpochIsWithinTheHandshakeWhateverTheTimeOfDay(t *testing.T) {
	const clock, handshake = time.Hour, 10 * time.Millisecond
	now := time.Now()
	for age, want := range map[time.Duration]time.Duration{time.Millisecond: time.Millisecond, -time.Minute: 0, time.Minute: handshake} {
		offer := wire.Offer{Clock: int64(clock), Wall: now.Add(-age).UnixNano()}
		Equal(t, "the offer's age", now.Sub(epochOf(offer, now.Add(-handshake), now))-clock, want)
	}
}

func TestDialLeavesASilentListenerWithItsContext(t *testing.T) {
	NoLeaks(t)
	c := Config{Address: filepath.Join(t.TempDir(), "s"), Waiting: func() {}}
	_, err := Dial(t.Context(), c)
	WantErr(t, err, fault.ErrNoBroker)

	listener, err := sockaddr.Listen(c.Address)
	Check(t, err)
	defer listener.Close()
	ctx, cancel := context.WithCancel(t.Context())
	dialed := Go(func() error {
		_, err := Dial(ctx, c)
		return err
	})
	conn, err := listener.Accept()
	Check(t, err)
	defer conn.Close()
	_, err = conn.Read(wire.Bytes(new(wire.Hello)))
	Check(t, err)
	cancel()
	WantErr(t, Receive(t, dialed), context.Canceled)
}
