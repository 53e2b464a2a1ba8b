//go:build linux

package faults

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
)

// The calls of the honest service.
const (
	echoCode    = binder.FirstCall + iota // returns the request's bytes, whatever they are
	whoCode                               // returns the caller's PID, UID and GID
	blockCode                             // posts "blocked", waits for its context, and posts "unblocked"
	stallCode                             // waits for resumeCode
	resumeCode                            // lets one stalled call go, now or later
	keepCode                              // keeps the request's objects
	giveCode                              // returns the last object kept
	fetchCode                             // returns as many bytes as asked for
	fileCode                              // returns a file
	countCode                             // counts, and returns the count
	hoardCode                             // keeps the request's blob
	tradeCode                             // releases the request's objects, and returns what load adds
	closeCode                             // closes the request's file
	bounceCode                            // puts the request's file in the reply, and then fails
	refuserCode                           // returns an object like itself that refuses files
)

func init() {
	// Its arguments are the name, and "1" for a single worker.
	bindertest.Register("service", func(ctx context.Context, self *bindertest.Self) error {
		var options []binder.Option
		if len(self.Args()) > 1 {
			options = append(options, binder.WithMaxWorkers(1))
		}
		s := &service{self: self, life: ctx, resumed: make(chan struct{}, 1)}
		return self.Serve(ctx, self.Args()[0], binder.NewObject("faults.IService", s), options...)
	})
}

type service struct {
	self    *bindertest.Self
	life    context.Context
	resumed chan struct{}
	count   atomic.Int64

	mu      sync.Mutex
	objects []*binder.Object
	hoard   []any
}

func (s *service) ServeBinder(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	switch code {
	case echoCode:
		for req.Remaining() >= 4 {
			reply.WriteUint32(req.ReadUint32())
		}
	case whoCode:
		who := binder.Caller(ctx)
		reply.WriteInt32(int32(who.PID))
		reply.WriteUint32(who.UID)
		reply.WriteUint32(who.GID)
	case blockCode:
		s.self.Post("blocked")
		select {
		case <-ctx.Done():
			s.self.Post("unblocked")
		case <-s.life.Done():
		}
	case stallCode:
		select {
		case <-s.resumed:
		case <-s.life.Done():
		}
	case resumeCode:
		s.resumed <- struct{}{}
	case fetchCode:
		reply.ReserveBytes(int(req.ReadInt32()))
	case fileCode:
		file, err := os.Open(os.DevNull)
		if err != nil {
			return err
		}
		defer file.Close()
		reply.WriteFile(file)
	case tradeCode:
		loaded := req.ReadBool()
		if releaseObjects(req); loaded {
			load(reply)
		}
	case closeCode:
		return req.ReadFile().Close()
	case bounceCode:
		file := req.ReadFile()
		reply.WriteFile(file)
		return errors.Join(file.Close(), os.ErrInvalid)
	case refuserCode:
		binder.WriteObject(reply, binder.NewObject("faults.IService", s, binder.RefuseFiles()))
	case countCode:
		reply.WriteInt64(s.count.Add(1))
	default:
		s.store(code, req, reply)
	}
	return nil
}

func (s *service) store(code uint32, req, reply *parcel.Parcel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch code {
	case keepCode:
		for _, o := range req.Contents().Objects {
			s.objects = append(s.objects, o.(*binder.Object))
		}
	case giveCode:
		binder.WriteObject(reply, s.objects[len(s.objects)-1])
	case hoardCode:
		s.hoard = append(s.hoard, req.ReadBlob())
	}
}

// load adds one of all that a lane keeps books of: a place in its buffer, a file and a loan.
func load(p *parcel.Parcel) {
	p.ReserveBytes(2 * wire.MaxLaneInline)
	p.WriteFile(os.Stdin)
	b := p.NewBlob(blob.InlineLimit + 1)
	defer b.Release()
	p.WriteBlob(b)
}

func releaseObjects(p *parcel.Parcel) {
	for _, o := range p.Contents().Objects {
		o.(*binder.Object).Release()
	}
}
