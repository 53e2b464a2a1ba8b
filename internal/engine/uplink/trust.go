package uplink

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/identity"
)

const trustAdvice = "if you trust that broker, have it listen on a path that no stranger can write to, and name that in $BINDER_SOCKET"

var checkKernel = sync.OnceValue(func() error {
	if _, err := identity.CheckKernel(); errors.Is(err, identity.ErrNoPeers) {
		return err
	}
	return nil
})

// checkBroker refuses a public socket unless this process's user or root listens there.
func (c *Config) checkBroker(sock int) error {
	if !c.Public {
		return nil
	}
	if err := checkKernel(); err != nil {
		return fmt.Errorf("%w: anyone could have made the socket %s, and %w; %s", fault.ErrRefused, c.Address, err, trustAdvice)
	}
	switch who, err := identity.Peer(sock, false); {
	case err != nil:
		return err
	case who.UID == identity.Unknown:
		return fmt.Errorf("%w: the socket %s belongs to an unknown user, who may or may not be root: %s; %s",
			fault.ErrRefused, c.Address, identity.Stranger(), trustAdvice)
	case who.UID != 0 && who.UID != uint32(os.Geteuid()):
		return fmt.Errorf("%w: the socket %s belongs to user %d, permitted: %d or root; %s",
			fault.ErrRefused, c.Address, who.UID, os.Geteuid(), trustAdvice)
	}
	return nil
}
