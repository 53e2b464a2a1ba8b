package main

import (
	"context"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// An argument writes part of a request.
type argument func(*parcel.Parcel)

func number(n int) argument { return func(p *parcel.Parcel) { p.WriteInt32(int32(n)) } }

func objects(list ...*binder.Object) argument {
	return func(p *parcel.Parcel) {
		for _, o := range list {
			binder.WriteObject(p, o)
		}
	}
}

func cargoes(ctx context.Context, list ...cargo) argument {
	return func(p *parcel.Parcel) {
		for _, c := range list {
			c.write(ctx, p)
		}
	}
}

func request(o *binder.Object, args ...argument) *parcel.Parcel {
	req := o.NewRequest()
	for _, write := range args {
		write(req)
	}
	return req
}

// try makes a call whose reply does not matter.
func try(ctx context.Context, o *binder.Object, code uint32, args ...argument) error {
	reply, err := o.Transact(ctx, code, request(o, args...))
	if err == nil {
		reply.Release()
	}
	return err
}

// ask makes a call that must succeed, and returns what read makes of the reply.
func ask[V any](ctx context.Context, o *binder.Object, code uint32, read func(*parcel.Parcel) V, args ...argument) V {
	reply := must(o.Transact(ctx, code, request(o, args...)))
	defer reply.Release()
	v := read(reply)
	check(reply.Err())
	return v
}

// swap sends cargoes, and checks those that come back.
func swap(ctx context.Context, o *binder.Object, list ...cargo) {
	reply, err := o.Transact(ctx, swapCode, request(o, cargoes(ctx, list...)))
	if err != nil {
		fatalf("sending %v (1 of %d): %v", list[0], len(list), err)
	}
	defer reply.Release()
	for _, sent := range list {
		got, err := readCargo(reply)
		if err != nil {
			fatalf("in the reply: %v", err)
		}
		equal("the reply", got, sent.seeded(sent.seed+1))
	}
}

func bounce(ctx context.Context, depth int32, next, after *binder.Object) int32 {
	return ask(ctx, next, bounceCode, (*parcel.Parcel).ReadInt32, number(int(depth)), objects(after, next))
}

// later runs f in the background.
func later(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func await[V any](ctx context.Context, event <-chan V, what string) (v V) {
	select {
	case v = <-event:
	case <-ctx.Done():
		fatalf("gave up waiting for %s", what)
	}
	return v
}

// A listener hears of events in another process.
type listener chan string

func newListener() (listener, *binder.Object) {
	l := make(listener, 1000)
	return l, binder.NewObject("release.IListener", l)
}

func (l listener) ServeBinder(_ context.Context, _ uint32, req, _ *parcel.Parcel) error {
	l <- req.ReadString()
	return nil
}

func (l listener) expect(ctx context.Context, event string) {
	equal("the next event", await(ctx, l, "the event "+event), event)
}

// tell ignores failure: the listener may have gone, and if not it misses the event.
func tell(listener *binder.Object, event string) {
	_ = listener.Send(context.Background(), binder.FirstCall, request(listener, func(p *parcel.Parcel) { p.WriteString(event) }))
}
