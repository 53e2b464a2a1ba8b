// Package servicemanager finds objects by name. A server adds its object under a name; a client
// gets it, waits for it, or binds to it and is reconnected whenever the service or the broker
// restarts.
//
// A name is 1 to 255 ASCII letters, digits and any of . _ - / : @. The broker's configuration
// says who may add and find which names, and a refusal matches [binder.ErrSecurity].
//
// A lookup or a registration leaves out the metadata of its context, which is meant for services.
package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/internal/servicename"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// The errors of this package, for errors.Is.
var (
	// ErrNotFound means that no service has the name.
	ErrNotFound = errors.New("service not found")
	// ErrNameTaken means that another living process has the name.
	ErrNameTaken = errors.New("service name taken")
	// ErrInvalidName means that a name or pattern is empty, too long or badly spelled.
	ErrInvalidName = servicename.ErrInvalid
	// ErrStartFailed means that a declared service did not come up. The error says why.
	ErrStartFailed = errors.New("service failed to start")
)

const (
	// reconnectPatience is how long a single call looks for a new broker after the old has gone.
	reconnectPatience = 250 * time.Millisecond
	// maxStaleTries bounds the repeats of a call whose objects crossed with the manager's release of them.
	maxStaleTries = 16
)

// A Client talks to the service manager for one process. It holds no state and needs no closing:
// names belong to the process, so all its clients are interchangeable. Its methods may be called
// from any goroutine.
//
// A call that is under way when the broker goes fails with [binder.ErrBrokerGone]. Later calls
// connect the process to the new broker, if there is one. A private host has no successor: when it
// goes, bindings and watches end, with an error that matches both that and [binder.ErrClosed].
type Client struct {
	proc *binder.Process
}

// New returns a client that uses proc's connection.
func New(proc *binder.Process) *Client { return &Client{proc: proc} }

// manager returns handle 0. If no broker is to be had, calls on it say so.
func (c *Client) manager(ctx context.Context) manageraidl.ServiceManagerProxy {
	if !c.proc.ContextManager().IsAlive() {
		ctx, cancel := context.WithTimeout(ctx, reconnectPatience)
		defer cancel()
		_ = c.proc.Reconnect(ctx)
	}
	return manageraidl.AsServiceManager(c.proc.ContextManager())
}

// outlast runs work, and runs it again with each new broker for as long as it fails because the
// last one has gone. A broker whose manager has died is as good as gone, and soon will be.
func (c *Client) outlast(ctx context.Context, work func(manageraidl.ServiceManagerProxy) error) error {
	for {
		if err := c.proc.Reconnect(ctx); err != nil {
			return err
		}
		err := work(manageraidl.AsServiceManager(c.proc.ContextManager()))
		if !brokerLost(err) {
			return err
		}
		if err := c.pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

func brokerLost(err error) bool {
	return errors.Is(err, binder.ErrBrokerGone) || errors.Is(err, binder.ErrDeadObject)
}

func (c *Client) pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-c.proc.Done():
		return whyDone(c.proc)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// ask makes a call to the manager, and turns its service errors into this package's.
func ask[T any](call func() (T, error)) (T, error) {
	for tries := 1; ; tries++ {
		result, err := call()
		var e *binder.Exception
		if !errors.Is(err, binder.ErrServiceSpecific) || !errors.As(err, &e) {
			return result, err
		}
		switch e.ServiceCode {
		case manageraidl.ServiceManagerErrorTaken:
			err = fmt.Errorf("%w: %s", ErrNameTaken, e.Message)
		case manageraidl.ServiceManagerErrorNotFound:
			err = fmt.Errorf("%w: %s", ErrNotFound, e.Message)
		case manageraidl.ServiceManagerErrorLimit:
			err = fmt.Errorf("%w: %s", binder.ErrQuota, e.Message)
		case manageraidl.ServiceManagerErrorStale:
			if tries < maxStaleTries {
				continue
			}
			err = fmt.Errorf("%w: %s", binder.ErrDeadObject, e.Message)
		}
		return result, err
	}
}

// ended reports why work under ctx should stop, if it should.
func (c *Client) ended(ctx context.Context) error {
	select {
	case <-c.proc.Done():
		return whyDone(c.proc)
	default:
		return ctx.Err()
	}
}

// whyDone returns why proc.Done is closed. The error matches binder.ErrClosed.
func whyDone(proc *binder.Process) error { return proc.Reconnect(context.Background()) }
