//go:build linux

package soak

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/parcel"
)

// actions are what callers do. The first is also each stream's last.
var actions = [...]struct {
	name string
	do   func(*caller, context.Context, *stream) error
}{
	{"counts of oneway calls", (*caller).count},
	{"two-way calls", (*caller).twoWay},
	{"bursts of oneway calls", (*caller).burst},
	{"nested calls", (*caller).nested},
	{"calls with a short deadline", (*caller).impatient},
	{"objects lent and returned", (*caller).lend},
	{"runs of calls with one object", (*caller).repeat},
	{"streams of small oneway calls", (*caller).trickle},
	{"large parcels", (*caller).large},
}

func askBirth(ctx context.Context, target *binder.Object) (uint64, error) {
	reply, err := target.Transact(ctx, birthCode, nil)
	if err != nil {
		return 0, err
	}
	defer reply.Release()
	return reply.ReadUint64(), reply.Err()
}

// request returns a labelled parcel with a checksummed payload.
func (c *caller) request(s *stream, number uint64) (*parcel.Parcel, label) {
	return c.requestOf(randomSize(c.random), s, number)
}

func (c *caller) requestOf(size int, s *stream, number uint64) (*parcel.Parcel, label) {
	req, l := s.target.NewRequest(), label{s.birth, s.id, number}
	l.write(req)
	if data := req.ReserveBytes(size); data != nil {
		l.fill(c.random, data)
	}
	return req, l
}

// attach adds a file or a blob to one message in three.
func (c *caller) attach(ctx context.Context, req *parcel.Parcel, l label) {
	var (
		kind = int32(c.random.IntN(12))
		size = blob.InlineLimit + 1 + c.random.IntN(100<<10)
		b    *blob.Blob
		err  error
	)
	switch req.WriteInt32(kind); kind {
	case withFile:
		file, err := fileWith(l.fill(c.random, make([]byte, fileSize)))
		if err != nil {
			fault("making a file: %v", err)
		}
		defer file.Close()
		req.WriteFile(file)
		return
	case withBlob:
		b, err = blob.New(size)
	case withPooledBlob:
		b, err = c.pool.Get(ctx, req.Recipient(), size)
	case withNewBlob:
		b, err = req.NewBlob(size), req.Err()
	default:
		return
	}
	if err != nil {
		fault("making a blob: %v", err)
	}
	defer b.Release()
	l.fill(c.random, b.View())
	req.WriteBlob(b)
}

// call makes a two-way call, and checks that the reply begins as the request did.
func call(ctx context.Context, target *binder.Object, code uint32, req *parcel.Parcel, l label) (*parcel.Parcel, error) {
	reply, err := target.Transact(l.context(ctx), code, req)
	if err != nil {
		return nil, err
	}
	if got := readLabel(reply); got != l {
		fault("message %+v got the reply to %+v", l, got)
	}
	l.check("the reply", reply.ViewBytes())
	return reply, nil
}

func (c *caller) twoWay(ctx context.Context, s *stream) error {
	var err error
	for n := c.random.IntN(8); n >= 0 && err == nil; n-- {
		err = c.numbered(ctx, s, randomSize(c.random))
	}
	return err
}

// large sends what no buffer takes: in a region on a lane, and else spilled.
func (c *caller) large(ctx context.Context, s *stream) error {
	return c.numbered(ctx, s, bufferSize/8+c.random.IntN(bufferSize/2))
}

func (c *caller) numbered(ctx context.Context, s *stream, size int) error {
	req, l := c.requestOf(size, s, s.calls)
	c.attach(ctx, req, l)
	s.calls++
	reply, err := call(ctx, s.target, numberedCode, req, l)
	if err != nil {
		return err
	}
	defer reply.Release()
	l.checkAttachment(reply)
	return reply.Err()
}

func (c *caller) burst(ctx context.Context, s *stream) error {
	for range 1 + c.random.IntN(24) {
		req, l := c.request(s, s.oneways)
		c.attach(ctx, req, l)
		s.oneways++
		if err := s.target.Send(l.context(ctx), onewayCode, req); err != nil {
			return err
		}
	}
	return nil
}

// trickle is long enough to earn credit where there is no lane, and mixes in calls that cannot use it.
func (c *caller) trickle(ctx context.Context, s *stream) error {
	for range 1 + c.random.IntN(96) {
		req, l := c.requestOf(4+c.random.IntN(1000), s, s.oneways)
		if s.oneways++; c.random.IntN(16) == 0 {
			c.attach(ctx, req, l)
		} else {
			req.WriteInt32(withNothing)
		}
		if err := s.target.Send(l.context(ctx), onewayCode, req); err != nil {
			return err
		}
	}
	return nil
}

// count returns once the receiver has had every oneway call, so a lost one shows even if it is the last.
func (c *caller) count(ctx context.Context, s *stream) error {
	arrived := make(chan struct{})
	req, l := c.request(s, s.oneways)
	binder.WriteObject(req, binder.NewObject("arrived", binder.HandlerFunc(
		func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error {
			close(arrived)
			return nil
		})))
	if err := s.target.Send(l.context(ctx), countCode, req); err != nil {
		return err
	}
	return await(ctx, arrived, s.target)
}

func await(ctx context.Context, event <-chan struct{}, target *binder.Object) error {
	died := make(chan struct{})
	unlink, err := target.LinkToDeath(func() { close(died) })
	if err != nil {
		return err
	}
	defer unlink()
	select {
	case <-event:
		return nil
	case <-died:
		return binder.ErrDeadObject
	case <-ctx.Done():
		return ctx.Err()
	}
}

// nested sends a call through up to three workers and back into this one.
func (c *caller) nested(ctx context.Context, s *stream) error {
	req, l := c.request(s, c.random.Uint64())
	var route []*binder.Object
	for range c.random.IntN(3) {
		if via := c.pick(ctx); via != nil {
			route = append(route, via.target)
		}
	}
	visits := make(chan label, 2)
	home := binder.NewObject("home", binder.HandlerFunc(func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
		visits <- echo(req, reply)
		reply.WriteBool(true)
		return nil
	}))
	parcel.WriteSlice(req, append(route, home), binder.WriteObject)
	reply, err := call(ctx, s.target, relayCode, req, l)
	if err != nil {
		return err
	}
	defer reply.Release()
	if complete := reply.ReadBool(); complete && (len(visits) != 1 || <-visits != l) {
		return fmt.Errorf("message %+v did not come home exactly once", l)
	}
	return reply.Err()
}

// impatient gives up at any point of a call. The late reply must reach no later call.
func (c *caller) impatient(ctx context.Context, s *stream) error {
	req, l := c.request(s, c.random.Uint64())
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.random.IntN(500))*time.Microsecond)
	defer cancel()
	reply, err := call(ctx, s.target, echoCode, req, l)
	if reply.Release(); errors.Is(err, context.DeadlineExceeded) {
		return nil
	}
	return err
}

// lend sends an object, which must come back as itself and then be let go.
func (c *caller) lend(ctx context.Context, s *stream) error {
	// The peer's collector may let go between the two sendings, which is then heard of twice.
	free := make(chan struct{}, 2)
	token := binder.NewObject("token", nil, binder.OnUnreferenced(func() { free <- struct{}{} }))
	req, l := c.request(s, c.random.Uint64())
	binder.WriteObject(req, token)
	reply, err := call(ctx, s.target, returnCode, req, l)
	if err != nil {
		return err
	}
	back := binder.ReadObject(reply)
	if reply.Release(); back != token {
		return fmt.Errorf("the object of message %+v came back as another", l)
	}
	if len(free) > 0 {
		<-free
	}
	req, _ = c.request(s, l.number)
	binder.WriteObject(req, token)
	if err := s.target.Send(l.context(ctx), dropCode, req); err != nil {
		return err
	}
	return await(ctx, free, s.target)
}

// repeat sends one object again and again, which a lane does by name. The receiver sends it back, or now
// and then releases it, and always at the end.
func (c *caller) repeat(ctx context.Context, s *stream) error {
	free := make(chan struct{}, 1)
	token := binder.NewObject("token", nil, binder.OnUnreferenced(func() {
		select {
		case free <- struct{}{}:
		default:
		}
	}))
	for n := c.random.IntN(128); n >= 0; n-- {
		if len(free) > 0 {
			<-free
		}
		req, l := c.requestOf(4+c.random.IntN(100), s, c.random.Uint64())
		keep := n > 0 && c.random.IntN(16) > 0
		req.WriteBool(keep)
		binder.WriteObject(req, token)
		reply, err := call(ctx, s.target, repeatCode, req, l)
		if err != nil {
			return err
		}
		wrong := keep && binder.ReadObject(reply) != token
		if reply.Release(); wrong {
			return fmt.Errorf("the object of message %+v came back as another", l)
		}
	}
	return await(ctx, free, s.target)
}
