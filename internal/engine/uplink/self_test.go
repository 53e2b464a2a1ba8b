//go:build linux

package uplink

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/identity"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestAProcessThatIsNotToldWhoItIsGuessesOnlyBesideItsBroker(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	Check(t, err)
	defer fdpass.CloseAll(pair[:])
	c := &Conn{Status: new(wire.StatusPage)}

	c.socket.fd = pair[0]
	self, sieve := c.Self()
	Equal(t, "its user beside the broker", self.UID, uint32(os.Geteuid()))
	Equal(t, "the sieve", sieve, identity.Here())

	c.socket.fd = -1
	self, sieve = c.Self()
	Equal(t, "its user out of the broker's sight", self.UID, identity.Unknown)
	Equal(t, "the sieve", sieve, identity.Elsewhere())

	c.Status.Self.Set(7, 8, nil)
	self, sieve = c.Self()
	Equal(t, "its user when told", self.UID, 7)
	Equal(t, "the sieve", sieve, nil)
}
