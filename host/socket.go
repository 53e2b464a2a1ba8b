package host

import (
	"cmp"
	"fmt"
	"net"

	"github.com/gobinder/gobinder/internal/sockaddr"
	"github.com/gobinder/gobinder/internal/sockfile"
)

// ErrAlreadyRunning means that something is answering on the socket, or that a living broker has
// its path, even though the file is missing.
var ErrAlreadyRunning = sockfile.ErrAlreadyRunning

// open settles the host's address, and makes the socket unless the listeners are all that it wants.
func (h *Host) open(address string) (err error) {
	for _, l := range h.listeners {
		if got := l.Addr().Network(); got != sockaddr.Network {
			return fmt.Errorf("listener %s is a %q socket, and must be %q (SOCK_SEQPACKET)", l.Addr(), got, sockaddr.Network)
		}
	}
	switch {
	case address != "":
		h.address, err = fixedAddress(address)
	case len(h.listeners) > 0:
		h.address, err = fixedAddress(h.listeners[0].Addr().String())
		return err
	default:
		h.address = sockaddr.NewPrivate()
	}
	if err == nil {
		h.socket, err = sockfile.Listen(h.address)
	}
	return err
}

// fixedAddress resolves an address, since children may start in another directory.
func fixedAddress(address string) (string, error) {
	if !sockaddr.IsPrivate(address) {
		return sockaddr.Resolve(address)
	}
	err := fmt.Errorf("%s is the address of a private host, and is never used again; choose another socket", address)
	if conn, dialErr := sockaddr.Dial(address); dialErr == nil {
		conn.Close()
		err = fmt.Errorf("%w: %w", ErrAlreadyRunning, err)
	}
	return "", err
}

// serve lets clients in.
func (h *Host) serve() {
	stopped := func(address any, err error) { h.stop(fmt.Errorf("the broker stopped serving %s: %w", address, err)) }
	for _, l := range h.listeners {
		h.serving.Go(func() { stopped(l.Addr(), cmp.Or(h.broker.Serve(l), net.ErrClosed)) })
	}
	if h.socket == nil {
		return
	}
	h.socket.Keep(h.log.Logger(), func(l *net.UnixListener) {
		h.serving.Go(func() {
			if err := h.broker.Serve(l); err != nil { // nil when l has been replaced
				stopped(h.address, err)
			}
		})
	})
}

// share opens the socket's file to all users or closes it to them. Admission rests on peer credentials
// either way.
func (h *Host) share(shared bool) error {
	switch {
	case h.socket == nil:
		return nil
	case shared:
		return h.socket.SetMode(0o666)
	}
	return h.socket.SetMode(0o600)
}
