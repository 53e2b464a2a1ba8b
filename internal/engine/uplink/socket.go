package uplink

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/sockaddr"
)

// listenRetry is how often a full listen queue is tried. Linux has no way to wait for it without
// blocking a thread.
const listenRetry = 5 * time.Millisecond

func dialSocket(ctx context.Context, address string) (*net.UnixConn, error) {
	for {
		conn, err := sockaddr.Dial(address)
		switch {
		case err == nil && sockaddr.IsImpostor(address, conn):
			conn.Close()
			return nil, fmt.Errorf("%w: the private host at %s has ended, and another process listens there", fault.ErrRefused, address)
		case err == nil:
			return conn, nil
		case !errors.Is(err, unix.EAGAIN):
			return nil, dialError(address, sockaddr.Explain(address, err))
		}
		select {
		case <-time.After(listenRetry):
		case <-ctx.Done():
			return nil, fmt.Errorf("binder: what listens at %s accepts no connections, and its queue is full: %w", address, ctx.Err())
		}
	}
}

func dialError(address string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENOTDIR), errors.Is(err, unix.ECONNREFUSED):
		return fmt.Errorf("%w at %s: %w", fault.ErrNoBroker, address, err)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w at %s: %w", fault.ErrRefused, address, err)
	case errors.Is(err, unix.EPROTOTYPE):
		return fmt.Errorf("%w at %s: what listens there is no broker: %w", fault.ErrRefused, address, err)
	}
	return fmt.Errorf("binder: connect to %s: %w", address, err)
}
