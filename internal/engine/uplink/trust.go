package uplink

import (
	"fmt"
	"os"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/engine/fault"
)

func (c *Config) checkBroker(sock int) error {
	if !c.Public {
		return nil
	}
	who, err := fdpass.PeerCredentials(sock)
	if own := uint32(os.Geteuid()); err == nil && who.UID != own && who.UID != 0 {
		return fmt.Errorf("%w: the socket %s belongs to user %d, permitted: %d or root", fault.ErrRefused, c.Address, who.UID, own)
	}
	return err
}
