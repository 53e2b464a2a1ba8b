package intent

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/intent/internal/intentaidl"
	"github.com/gobinder/gobinder/servicemanager"
)

const maxResolves = 4

// A Client sends intents and registers receivers for one process. It needs no closing, and its
// methods may be called from any goroutine.
type Client struct {
	proc     *binder.Process
	services *servicemanager.Client
	router   atomic.Pointer[binder.Object] // the last one found
}

// New returns a client that uses proc's connection.
func New(proc *binder.Process) *Client {
	return &Client{proc: proc, services: servicemanager.New(proc)}
}

// An Option narrows who may receive an intent.
type Option func(*target)

type target intentaidl.RouterTarget

// To addresses the receiver that has the name, whatever its filters.
func To(name string) Option { return func(t *target) { t.Name = name } }

// Require admits only receivers that hold the permission. Any process that may connect can take a
// free name or register any filter, so use it for intents that not everyone may see.
func Require(permission string) Option { return func(t *target) { t.Permission = permission } }

func targetOf(opts []Option) intentaidl.RouterTarget {
	var t target
	for _, apply := range opts {
		apply(&t)
	}
	return intentaidl.RouterTarget(t)
}

// Send gives i to one receiver, and does not wait for it to be handled. Of those that fit, it
// chooses the highest priority, then the oldest. It fails with [ErrNoReceiver] if none fits, and
// with [binder.ErrSecurity] if permissions rule out all that do. Nothing is dropped: if the receiver
// has fallen far behind, Send waits.
func (c *Client) Send(ctx context.Context, i Intent, opts ...Option) error {
	ctx, to := binder.WithoutCaller(ctx), targetOf(opts)
	receiver, err := c.resolve(ctx, intentaidl.Intent(i), to)
	if err != nil {
		return err
	}
	return receiver.Send(ctx, to.Name, intentaidl.Intent(i))
}

// Call is Send that waits for the handler, and returns its result or its error. If the result has
// files, close its Extras.
func (c *Client) Call(ctx context.Context, i Intent, opts ...Option) (Result, error) {
	ctx, to := binder.WithoutCaller(ctx), targetOf(opts)
	receiver, err := c.resolve(ctx, intentaidl.Intent(i), to)
	if err != nil {
		return Result{}, err
	}
	result, err := receiver.Call(ctx, to.Name, intentaidl.Intent(i))
	return Result(result), err
}

// Broadcast queues i for every receiver that fits, and returns how many that is. It waits for none
// of them. All receivers see broadcasts in the same order. The intent may take up to 256 KiB, and
// one with files fails with [binder.ErrFilesRefused].
func (c *Client) Broadcast(ctx context.Context, i Intent, opts ...Option) (int, error) {
	router, err := c.findRouter(ctx)
	if err != nil {
		return 0, err
	}
	n, err := router.Broadcast(ctx, intentaidl.Intent(i), targetOf(opts))
	return int(n), err
}

func (c *Client) resolve(ctx context.Context, i intentaidl.Intent, to intentaidl.RouterTarget) (intentaidl.ReceiverProxy, error) {
	router, err := c.findRouter(ctx)
	if err != nil {
		return intentaidl.ReceiverProxy{}, err
	}
	i.Extras = nil
	for try := 1; ; try++ {
		receiver, err := router.Resolve(ctx, i, to)
		// The router may release a receiver that it has just chosen, and then knows better.
		if try == maxResolves || !errors.Is(err, binder.ErrIllegalState) && !errors.Is(err, binder.ErrBadHandle) {
			return receiver, routerError(err)
		}
	}
}

func (c *Client) findRouter(ctx context.Context) (intentaidl.RouterProxy, error) {
	router := c.router.Load()
	if !router.IsAlive() {
		var err error
		if router, err = c.services.Get(ctx, intentaidl.RouterName); err != nil {
			return intentaidl.RouterProxy{}, fmt.Errorf("intent: find the router: %w", err)
		}
		c.router.Store(router)
	}
	return intentaidl.AsRouter(router), nil
}

// routerError turns the router's service errors into ours, which a handler's own cannot be taken for.
func routerError(err error) error {
	e, ok := errors.AsType[*binder.Exception](err)
	if !ok || e.Code != binder.CodeServiceSpecific {
		return err
	}
	switch e.ServiceCode {
	case intentaidl.RouterErrorNoReceiver:
		return fmt.Errorf("%w %s", ErrNoReceiver, e.Message)
	case intentaidl.RouterErrorNameTaken:
		return fmt.Errorf("%w: %s", ErrNameTaken, e.Message)
	}
	return err
}
