package fdpass

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A transfer is the system calls of one Send or Receive, waiting in Go's network poller.
type transfer struct {
	raw   syscall.RawConn
	begun bool // some bytes have moved
}

// runTransfer runs body under ctx. It closes conn if body fails midway, since the two ends would no
// longer agree on where a message starts.
func runTransfer(ctx context.Context, conn *net.UnixConn, setDeadline func(time.Time) error, body func(*transfer) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = setDeadline(time.Unix(1, 0)) // fails only on a closed connection, where nothing waits
		close(interrupted)
	})
	t := transfer{raw: raw}
	err = body(&t)
	if !stop() {
		<-interrupted
		_ = setDeadline(time.Time{})
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = ctx.Err()
		}
	}
	if err != nil && t.begun {
		_ = conn.Close()
	}
	return err
}

// step makes one call, trying again each time that whenReady finds the socket ready.
func (t *transfer) step(whenReady func(func(uintptr) bool) error, call func(sock int) (int, error)) (n int, err error) {
	waitErr := whenReady(func(sock uintptr) bool {
		n, err = call(int(sock))
		return !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil {
		return 0, waitErr
	}
	t.begun = t.begun || n > 0
	return n, err
}
