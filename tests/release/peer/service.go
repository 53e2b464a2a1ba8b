package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// The calls of a service. Both sides serve it, so a client's callbacks know the same ones.
const (
	echoCode     = binder.FirstCall + iota // bytes → the same
	valueCode                              // a tagged value → its Go syntax, and itself
	swapCode                               // cargoes → as many of their like, with the next seed
	reusedCode                             // → how often this process's pool has reused a region
	scribbleCode                           // a mutable blob, and a seed to fill it from
	noteCode                               // oneway: a cargo whose seed counts from 0
	stallCode                              // oneway: holds up later ones until resumeCode
	resumeCode
	notedCode   // a count: waits for that many notes
	keepCode    // an object → whether it is the one kept before, and whether local
	keptCode    // → the kept object
	dropCode    // releases the kept object
	mintCode    // a listener → a new service, whose release the listener hears of
	promoteCode // a weak reference → its object
	bounceCode  // a depth and two services, to call in turn → the depth
	descendCode // a depth, to which it and the kept object call each other → the depth
	relayCode   // a listener and a service, whose blockCode it calls
	blockCode   // a listener, else the kept one, to hear of its start and its context's end
	contextCode // → the caller, its permissions and the deadline
	failCode    // an index of failures
	panicCode
	dieCode      // ends the process
	metadataCode // → the value of metadataKey
)

// failures pairs what failCode returns with what its caller must see.
var failures = []struct{ returned, seen error }{
	{errors.New("plain"), binder.ErrIllegalState},
	{binder.ErrSecurity, binder.ErrSecurity},
	{binder.ErrIllegalArgument, binder.ErrIllegalArgument},
	{binder.ErrUnsupported, binder.ErrUnsupported},
	{binder.ServiceError(7, "seven"), binder.ServiceError(7, "")},
	{parcel.ErrMalformed, binder.ErrBadParcelable},
	{parcel.ErrUnexpectedNull, binder.ErrNullPointer},
	{binder.ErrWrongInterface, binder.ErrWrongInterface},
	{binder.ErrUnknownTransaction, binder.ErrUnknownTransaction},
}

type service struct {
	kept    atomic.Pointer[binder.Object]
	resumed chan struct{}
	noting  atomic.Bool
	count   atomic.Int64
	notes   chan struct{}
}

func newService(opts ...binder.ObjectOption) *binder.Object {
	return binder.NewObject(descriptor, &service{resumed: make(chan struct{}), notes: make(chan struct{}, 1<<20)}, opts...)
}

func (s *service) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	switch code {
	case echoCode:
		reply.WriteBytes(req.ViewBytes())
	case valueCode:
		value := req.ReadValue()
		reply.WriteString(fmt.Sprintf("%#v", value))
		reply.WriteValue(value)
	case swapCode:
		for req.Remaining() > 0 {
			c, err := readCargo(req)
			if err != nil {
				return fmt.Errorf("in the request: %w", err)
			}
			c.seeded(c.seed+1).write(ctx, reply)
		}
	case reusedCode:
		reply.WriteUint64(pool.Stats().Reused)
	case scribbleCode:
		b := req.ReadBlob()
		defer b.Release()
		cargo{seed: int(req.ReadInt32())}.fill(b.View())
	case noteCode:
		s.note(ctx, req)
	case stallCode:
		<-s.resumed
	case resumeCode:
		close(s.resumed)
	case notedCode:
		for n, want := int32(0), req.ReadInt32(); n < want; n++ {
			await(ctx, s.notes, fmt.Sprintf("oneway call %d of %d", n, want))
		}
	case keepCode:
		o := binder.ReadObject(req)
		reply.WriteBool(s.kept.Swap(o) == o)
		reply.WriteBool(o != nil && o.Handler() == binder.Handler(s))
	case keptCode:
		binder.WriteObject(reply, s.kept.Load())
	case dropCode:
		s.kept.Swap(nil).Release()
	case mintCode:
		listener := binder.ReadObject(req)
		binder.WriteObject(reply, newService(binder.OnUnreferenced(func() { tell(listener, "unreferenced") })))
	case promoteCode:
		o, err := parcel.Read[binder.Weak](req).Promote(ctx)
		binder.WriteObject(reply, o)
		return err
	case bounceCode:
		depth, next, after := req.ReadInt32(), binder.ReadObject(req), binder.ReadObject(req)
		if depth > 0 {
			depth = 1 + bounce(ctx, depth-1, next, after)
		}
		reply.WriteInt32(depth)
	case descendCode:
		depth := req.ReadInt32()
		if depth > 0 {
			depth = 1 + descend(ctx, depth-1, s.kept.Load())
		}
		reply.WriteInt32(depth)
	case relayCode:
		listener, target := binder.ReadObject(req), binder.ReadObject(req)
		return try(ctx, target, blockCode, objects(listener))
	case blockCode:
		listener := s.kept.Load()
		if req.Remaining() > 0 {
			listener = binder.ReadObject(req)
		}
		tell(listener, "started")
		<-ctx.Done()
		tell(listener, "ended")
		return ctx.Err()
	case contextCode:
		reply.WriteString(describeCaller(ctx))
		deadline, ok := ctx.Deadline()
		reply.WriteBool(ok)
		reply.WriteInt64(deadline.Unix())
	case metadataCode:
		reply.WriteString(metadata(ctx, metadataKey))
	case failCode:
		return failures[req.ReadInt32()].returned
	case panicCode:
		panic("asked for")
	case dieCode:
		os.Exit(0)
	default:
		return binder.ErrUnknownTransaction
	}
	return nil
}

// note ends the process on a fault, since the error of a oneway call reaches nobody.
func (s *service) note(ctx context.Context, req *parcel.Parcel) {
	equal("another oneway call is running", s.noting.Swap(true), false)
	defer s.noting.Store(false)
	equal("the sender of a oneway call", binder.Caller(ctx).PID, int(req.ReadInt32()))
	equal("the number of the next oneway call", int64(must(readCargo(req)).seed), s.count.Add(1)-1)
	s.notes <- struct{}{}
}

func describeCaller(ctx context.Context) string {
	who := binder.Caller(ctx)
	return fmt.Sprint(who.PID, who.UID, who.GID, who.Groups(),
		must(binder.CheckPermission(ctx, "granted")), must(binder.CheckPermission(ctx, "withheld")))
}
