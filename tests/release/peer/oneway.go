package main

import (
	"context"
	"errors"
	"os"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// note returns a request for noteCode, whose handler checks order, contents and sender.
func note(ctx context.Context, o *binder.Object, c cargo) *parcel.Parcel {
	return request(o, number(os.Getpid()), cargoes(ctx, c))
}

func (c client) onewayOrder(ctx context.Context) {
	_, listener := newListener()
	// The new object has had no call, so its lane opens in mid-stream.
	for _, o := range []*binder.Object{c.service, c.mint(ctx, listener)} {
		const count = 500
		for i := range count {
			check(o.Send(ctx, noteCode, note(ctx, o, mixed(i))))
		}
		check(try(ctx, o, notedCode, number(count)))
	}
}

func (c client) onewayFull(ctx context.Context) {
	check(c.service.Send(ctx, stallCode, nil))
	next := func(i int) *parcel.Parcel { return note(ctx, c.service, cargo{plain, 8000, i}) }
	sent := 0
	for ; ; sent++ {
		err := c.service.TrySend(ctx, noteCode, next(sent))
		if errors.Is(err, binder.ErrBufferFull) {
			break
		}
		check(err)
	}
	const more = 100
	waiting := later(func() (err error) {
		for i := 0; i < more && err == nil; i++ {
			err = c.service.Send(ctx, noteCode, next(sent+i))
		}
		return err
	})
	other := connect(ctx) // one sender cannot take all the room
	check(try(ctx, other.service, resumeCode))
	check(await(ctx, waiting, "room for a oneway call"))
	check(try(ctx, c.service, notedCode, number(sent+more)))
	check(other.proc.Close())
}

// onewayLeaving has calls wait in the server until their sender has gone.
func (c client) onewayLeaving(ctx context.Context) {
	sender := connect(ctx)
	check(sender.service.Send(ctx, stallCode, nil))
	const count = 30
	for i := range count {
		check(sender.service.Send(ctx, noteCode, note(ctx, sender.service, mixed(i))))
	}
	check(sender.proc.Close())
	check(try(ctx, c.service, resumeCode))
	check(try(ctx, c.service, notedCode, number(count)))
}
