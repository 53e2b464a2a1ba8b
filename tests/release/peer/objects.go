package main

import (
	"context"
	"runtime"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

// keeping is what a service says of an object that it is given.
type keeping struct{ sameAsLast, itself bool }

func (c client) keep(ctx context.Context, o *binder.Object) keeping {
	return ask(ctx, c.service, keepCode, func(p *parcel.Parcel) keeping { return keeping{p.ReadBool(), p.ReadBool()} }, objects(o))
}

func (c client) kept(ctx context.Context) *binder.Object {
	return ask(ctx, c.service, keptCode, binder.ReadObject)
}

func (c client) mint(ctx context.Context, listener *binder.Object) *binder.Object {
	return ask(ctx, c.service, mintCode, binder.ReadObject, objects(listener))
}

// watched returns a new service, and a channel that tells when it has lost its last holder.
func watched() (*binder.Object, <-chan struct{}) {
	free := make(chan struct{}, 1000)
	return newService(binder.OnUnreferenced(func() { free <- struct{}{} })), free
}

func (c client) callbacks(ctx context.Context) {
	own := newService()
	for range rounds {
		equal("calls made through one callback", bounce(ctx, 1, c.service, own), 1)
		equal("calls made through a new callback", bounce(ctx, 1, c.service, newService()), 1)
	}
}

func (c client) identity(ctx context.Context) {
	for _, o := range []*binder.Object{newService(), c.service, newService(), c.find(ctx, "narrow"), c.proc.ContextManager(), nil} {
		for i := range rounds {
			equal("{is the last proxy, is the service itself}", c.keep(ctx, o), keeping{i > 0, o == c.service})
			equal("the object came back as itself", c.kept(ctx) == o, true)
		}
	}
	equal("a second look-up gave the same proxy", c.find(ctx, "service") == c.service, true)
}

// thirdParty has the server introduce two connections, which then do without it.
func (c client) thirdParty(ctx context.Context) {
	other := connect(ctx)
	own, free := watched()
	c.keep(ctx, own)
	proxy := other.kept(ctx)
	equal("the third party has a proxy", proxy.Handler() == nil, true)
	equal("the proxy came back to the server as the same", other.keep(ctx, proxy).sameAsLast, true)
	check(try(ctx, c.service, dropCode))
	swap(ctx, warm(ctx, proxy), everyForm...)
	equal("releases while the third party holds the object", len(free), 0)
	check(other.proc.Close())
	await(ctx, free, "the release of an object whose holder has closed")
}

func (c client) release(ctx context.Context) {
	own, free := watched()
	for range 5 {
		for range 10 {
			c.keep(ctx, own)
		}
		equal("calls made through the kept object", bounce(ctx, 1, c.service, own), 1)
		equal("releases while the server holds the object", len(free), 0)
		check(try(ctx, c.service, dropCode))
		await(ctx, free, "the release of the client's object")
	}

	events, listener := newListener()
	for range 5 {
		minted := warm(ctx, c.mint(ctx, listener))
		equal("releases while the client holds the object", len(events), 0)
		minted.Release()
		events.expect(ctx, "unreferenced")
		wantErr("a call after Release", minted.Ping(ctx), binder.ErrReleased)
	}

	warm(ctx, c.mint(ctx, listener))
	for len(events) == 0 && ctx.Err() == nil { // dropping the proxy is enough
		runtime.GC()
		_ = c.service.Ping(ctx)
	}
	events.expect(ctx, "unreferenced")
}

func (c client) weak(ctx context.Context) {
	events, listener := newListener()
	minted := warm(ctx, c.mint(ctx, listener))
	weak := must(minted.Weak(ctx))
	equal("promotion gave the same proxy", must(weak.Promote(ctx)) == minted, true)
	promoted := ask(ctx, c.service, promoteCode, binder.ReadObject, func(p *parcel.Parcel) { parcel.Write(p, weak) })
	equal("promotion by the owner gave the same proxy", promoted == minted, true)
	minted.Release()
	events.expect(ctx, "unreferenced")
	_, err := weak.Promote(ctx)
	wantErr("promotion after the release", err, binder.ErrExpired)
}

// death ends the server while it holds an object, serves a call, and waits for one of its own.
func (c client) death(ctx context.Context) {
	died := make(chan struct{})
	must(c.service.LinkToDeath(func() { close(died) }))
	unlinked := c.find(ctx, "no-lanes")
	own, free := watched()
	events, listener := newListener()
	inFlight := later(func() error { return try(ctx, c.service, relayCode, objects(listener, own)) })
	events.expect(ctx, "started")

	wantErr("the call that ended the server", try(ctx, c.service, dieCode), binder.ErrDeadObject)
	wantErr("a call in flight", await(ctx, inFlight, "a call in flight to fail"), binder.ErrDeadObject)
	events.expect(ctx, "ended")
	await(ctx, died, "the death notice")
	await(ctx, unlinked.Dead(), "a death notice that was asked for late")
	await(ctx, free, "the release of an object whose holder has died")
	equal("the object is alive", c.service.IsAlive(), false)
	wantErr("a later call", c.service.Ping(ctx), binder.ErrDeadObject)
	wantErr("a later oneway call", c.service.Send(ctx, echoCode, nil), binder.ErrDeadObject)
}

func (c client) restart(ctx context.Context) {
	own := newService()
	c.keep(ctx, own)
	dead := c.service.Dead()
	restart := must(servicemanager.New(c.proc).Get(ctx, "restart"))
	wantErr("the call that ended the broker", try(ctx, restart, binder.FirstCall), binder.ErrBrokerGone)
	await(ctx, dead, "the old proxy to die")
	check(c.proc.Reconnect(ctx))
	must(servicemanager.New(c.proc).Wait(ctx, "restart")) // the broker is ready to be stopped
	c.service = c.find(ctx, "service")                    // the server adds it again by itself
	swap(ctx, c.service, everyForm...)
	equal("calls made through an object from before", bounce(ctx, 1, c.service, own), 1)
}
