package uplink

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/engine/fault"
)

// listenRetry is how often a full listen queue is tried. Linux has no way to wait for it without
// blocking a thread.
const listenRetry = 5 * time.Millisecond

func dialSocket(ctx context.Context, address string) (*net.UnixConn, error) {
	for {
		conn, err := new(net.Dialer).DialContext(ctx, "unixpacket", address)
		switch {
		case err == nil:
			return conn.(*net.UnixConn), nil
		case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ECONNREFUSED):
			return nil, fault.ErrNoBroker
		case errors.Is(err, unix.EACCES):
			return nil, fmt.Errorf("%w: %w", fault.ErrRefused, err)
		case !errors.Is(err, unix.EAGAIN):
			return nil, fmt.Errorf("binder: %w", err)
		}
		select {
		case <-time.After(listenRetry):
		case <-ctx.Done():
		}
	}
}
