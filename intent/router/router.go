// Package router is the service that joins the senders and receivers of package intent. Package
// host runs one, so only a program that builds its own broker needs this package.
package router

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/callbacks"
	"github.com/gobinder/gobinder/intent/internal/intentaidl"
	"github.com/gobinder/gobinder/parcel"
)

const (
	// Name is the service name under which clients look for the router.
	Name = intentaidl.RouterName
	// MaxParcelSize is enough for all that the router accepts. Give it a connection of its own with
	// this [binder.WithMaxParcelSize], so that nobody can make it decode more.
	MaxParcelSize = 1 << 20

	maxBroadcast        = 256 << 10
	maxReceiversPerUser = 1024
)

type router struct {
	proc      *binder.Process
	receivers callbacks.List[intentaidl.SubscriberProxy, *receiver]

	naming sync.Mutex // makes finding a name free and taking it one step
	held   holdings
	queues queues
}

type receiver struct {
	intentaidl.RouterRegistration
	owner  binder.Identity
	direct intentaidl.ReceiverProxy
	queue  *queue
}

// New returns the router's object, to be added to the service manager as [Name]. It serves until
// proc closes. It releases the objects that receivers give it, so nothing else should use proc.
func New(proc *binder.Process) *binder.Object {
	r := &router{proc: proc}
	r.receivers.MaxPerUser = maxReceiversPerUser
	r.receivers.Died = func(_ intentaidl.SubscriberProxy, gone *receiver) { r.drop(gone) }
	go func() {
		<-proc.Done()
		for _, each := range r.receivers.All() {
			each.queue.close() // or a stalled receiver would hold up the shutdown
		}
		r.receivers.Close()
	}()
	return intentaidl.NewRouterStub(r, binder.RefuseFiles())
}

func (r *router) Register(ctx context.Context, subscriber intentaidl.SubscriberProxy, direct intentaidl.ReceiverProxy, reg intentaidl.RouterRegistration) (err error) {
	r.held.hold(subscriber.Object(), direct.Object())
	defer func() {
		if err != nil {
			r.held.letGo(subscriber.Object(), direct.Object())
		}
	}()
	if err := reg.Check(); err != nil {
		return err
	}
	r.naming.Lock()
	defer r.naming.Unlock()
	for other, existing := range r.receivers.All() {
		switch {
		case other == subscriber:
			return fmt.Errorf("%w: the receiver is registered already", binder.ErrIllegalState)
		case reg.Name != "" && existing.Name == reg.Name && other.Object().IsAlive():
			return binder.ServiceError(intentaidl.RouterErrorNameTaken, fmt.Sprintf("%q belongs to pid %d", reg.Name, existing.owner.PID))
		}
	}
	owner := binder.Caller(ctx)
	queue := r.queues.open(subscriber, owner.UID, int(reg.Queue))
	return r.receivers.Register(ctx, subscriber, &receiver{reg, owner, direct, queue})
}

func (r *router) Unregister(_ context.Context, subscriber intentaidl.SubscriberProxy) error {
	r.held.hold(subscriber.Object()) // so that one that is not registered is released too
	defer r.held.letGo(subscriber.Object())
	if gone, ok := r.receivers.Unregister(subscriber); ok {
		r.drop(gone)
	}
	return nil
}

// drop ends a receiver that has left the list.
func (r *router) drop(gone *receiver) {
	gone.queue.close()
	r.held.letGo(gone.queue.subscriber.Object(), gone.direct.Object())
}

func (r *router) Resolve(ctx context.Context, intent intentaidl.Intent, to intentaidl.RouterTarget) (intentaidl.ReceiverProxy, error) {
	allowed, refusal, err := r.find(ctx, &intent, to)
	switch {
	case len(allowed) > 0:
		best := slices.MaxFunc(allowed, func(a, b *receiver) int { return cmp.Compare(a.Priority, b.Priority) })
		return best.direct, nil
	case err != nil:
	case refusal != nil:
		err = refusal
	case to.Name != "":
		err = binder.ServiceError(intentaidl.RouterErrorNoReceiver, fmt.Sprintf("is named %q", to.Name))
	default:
		err = binder.ServiceError(intentaidl.RouterErrorNoReceiver,
			fmt.Sprintf("matches action %q, data %.100q, type %q, categories %q", intent.Action, intent.Data, intent.Type, intent.Categories))
	}
	return intentaidl.ReceiverProxy{}, err
}

func (r *router) Broadcast(ctx context.Context, intent intentaidl.Intent, to intentaidl.RouterTarget) (int32, error) {
	encoded := parcel.New()
	defer encoded.Release()
	if encoded.WriteParcelable(&intent); encoded.Err() != nil {
		return 0, encoded.Err()
	}
	if encoded.Len() > maxBroadcast {
		return 0, fmt.Errorf("%w: the broadcast takes %d bytes, limit %d", binder.ErrIllegalArgument, encoded.Len(), maxBroadcast)
	}
	allowed, _, err := r.find(ctx, &intent, to)
	r.queues.add(allowed, &broadcast{intent, binder.Caller(ctx), encoded.Len()})
	return int32(len(allowed)), err
}

// find returns the receivers that an intent from the caller may go to, oldest first. If one fits
// but for a permission, refusal says so.
func (r *router) find(ctx context.Context, intent *intentaidl.Intent, to intentaidl.RouterTarget) (allowed []*receiver, refusal, err error) {
	if err := cmp.Or(intent.Check(), to.Check()); err != nil {
		return nil, nil, err
	}
	sender, permits := binder.Caller(ctx), permissions{proc: r.proc, known: map[grant]bool{}}
	for subscriber, each := range r.receivers.All() {
		switch {
		case !subscriber.Object().IsAlive() || !each.Fits(to.Name, intent):
		case !permits.holds(ctx, sender, each.Permission):
			refusal = fmt.Errorf("%w: the receiver requires the permission %q, which user %d lacks", binder.ErrSecurity, each.Permission, sender.UID)
		case !permits.holds(ctx, each.owner, to.Permission):
			refusal = fmt.Errorf("%w: the receiver's user %d lacks the permission %q", binder.ErrSecurity, each.owner.UID, to.Permission)
		default:
			allowed = append(allowed, each)
		}
	}
	if permits.err != nil {
		return nil, nil, permits.err
	}
	return allowed, refusal, nil
}

// permissions asks each question once. It lasts for one intent, so a new policy applies at once.
type permissions struct {
	proc  *binder.Process
	known map[grant]bool
	err   error
}

type grant struct {
	who        binder.Identity
	permission string
}

func (p *permissions) holds(ctx context.Context, who binder.Identity, permission string) bool {
	if permission == "" {
		return true
	}
	held, ok := p.known[grant{who, permission}]
	if !ok && p.err == nil {
		held, p.err = p.proc.HasPermission(ctx, who, permission)
		p.known[grant{who, permission}] = held
	}
	return held
}
