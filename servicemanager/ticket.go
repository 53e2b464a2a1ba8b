package servicemanager

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager/internal/manageraidl"
)

// cancelPatience bounds the call that withdraws a ticket. If it is lost, the manager lets go of the
// ticket with its next news.
const cancelPatience = 5 * time.Second

// tokenDescriptor names objects that have an identity and no methods.
const tokenDescriptor = "gobinder.os.Token"

// A ticket is one wait. The manager holds its object until there is news, so the wait takes a
// worker on neither side.
type ticket struct {
	manager  manageraidl.ServiceManagerProxy
	object   *binder.Object
	returned chan struct{}
}

func newTicket(manager manageraidl.ServiceManagerProxy) *ticket {
	returned := make(chan struct{})
	object := binder.NewObject(tokenDescriptor, nil, binder.OnUnreferenced(sync.OnceFunc(func() { close(returned) })))
	return &ticket{manager: manager, object: object, returned: returned}
}

// wait returns nil when it is time to ask again, which includes when the manager has gone and
// asking will tell how. It reports whether it was the timeout, which may be nil, that ended it.
func (t *ticket) wait(ctx context.Context, proc *binder.Process, timeout <-chan time.Time) (timedOut bool, err error) {
	select {
	case <-t.returned:
	case <-t.manager.Object().Dead():
	case <-proc.Done():
		err = whyDone(proc)
	case <-timeout:
		t.cancel()
		timedOut = true
	case <-ctx.Done():
		t.cancel()
		err = ctx.Err()
	}
	return timedOut, err
}

// cancel withdraws the ticket, if there is one, without waiting for a manager that may be stopped.
func (t *ticket) cancel() {
	if t == nil {
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), cancelPatience)
		defer cancel()
		_ = t.manager.Cancel(ctx, t.object)
	}()
}

// present makes a call that passes a new ticket.
func present[T any](manager manageraidl.ServiceManagerProxy, call func(ticket *binder.Object) (T, error)) (T, *ticket, error) {
	var t *ticket
	result, err := ask(func() (T, error) {
		t = newTicket(manager)
		return call(t.object)
	})
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		t.cancel() // the manager may have taken it all the same
	}
	return result, t, err
}
