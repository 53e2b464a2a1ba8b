package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// seen is what a handler finds in its context.
type seen struct {
	caller      string
	hasDeadline bool
	deadline    time.Time
}

func (c client) seen(ctx context.Context) seen {
	return ask(ctx, c.service, contextCode, func(p *parcel.Parcel) seen {
		return seen{p.ReadString(), p.ReadBool(), time.Unix(p.ReadInt64(), 0)}
	})
}

func (c client) caller(ctx context.Context) {
	want := fmt.Sprint(os.Getpid(), os.Geteuid(), os.Getegid(), must(os.Getgroups()), true, false)
	for range rounds {
		equal("pid, uid, gid, groups and two permissions", c.seen(ctx).caller, want)
	}
}

const metadataKey = "key"

// sendMetadata makes calls with metadata, which must work in any mix, and prints what became of it.
func (c client) sendMetadata(ctx context.Context) {
	arrives := ask(withMetadata(ctx, metadataKey, "m"), c.service, metadataCode, (*parcel.Parcel).ReadString) != ""
	for _, size := range []int{100, 8000} { // in the call's own message, and ahead of it
		sent := strings.Repeat("m", size)
		ctx := withMetadata(ctx, metadataKey, sent)
		c.caller(ctx) // the groups share a message with it
		for i := range rounds {
			swap(ctx, c.service, mixed(i))
			got := ask(ctx, c.service, metadataCode, (*parcel.Parcel).ReadString)
			equal("it arrives whole, or never", arrives && got == sent || !arrives && got == "", true)
		}
	}
	c.onewayOrder(withMetadata(ctx, metadataKey, "small enough for credit"))
	fmt.Println("result", map[bool]string{true: "arrives", false: "is left out"}[arrives])
}

func (c client) deadline(ctx context.Context) {
	for i := range rounds {
		equal("the handler has a deadline", c.seen(ctx).hasDeadline, false)
		want := time.Now().Add(time.Duration(1+i) * time.Hour)
		bounded, cancel := context.WithDeadline(ctx, want)
		if got := c.seen(bounded); !got.hasDeadline || got.deadline.Sub(want).Abs() > 2*patience {
			fatalf("the handler's deadline: got %v, want %v", got.deadline, want)
		}
		cancel()
	}
	// Such a call may expire before it starts. If one starts and never ends, the server cannot close.
	_, listener := newListener()
	c.keep(ctx, listener)
	for range 5 {
		brief, cancel := context.WithTimeout(ctx, 5*time.Millisecond)
		wantErr("a call that outlasts its deadline", try(brief, c.service, blockCode), context.DeadlineExceeded)
		cancel()
		warm(ctx, c.service)
	}
}

func (c client) cancel(ctx context.Context) {
	events, listener := newListener()
	abandon := func(code uint32, args ...argument) {
		cancellable, cancel := context.WithCancel(ctx)
		result := later(func() error { return try(cancellable, c.service, code, args...) })
		events.expect(ctx, "started")
		swap(ctx, c.service, cargo{plain, 10, 0}) // a slow handler holds up no other call
		cancel()
		wantErr("a cancelled call", await(ctx, result, "a cancelled call to return"), context.Canceled)
		events.expect(ctx, "ended")
	}
	// With the listener kept, a call needs no object, and so can take a lane of any release.
	c.keep(ctx, listener)
	own := newService()
	for range 10 {
		abandon(blockCode)
		abandon(blockCode, objects(listener))
		abandon(relayCode, objects(listener, own)) // the end travels down the chain
	}
}

// nested calls back and forth between two processes that have one worker each.
func (c client) nested(ctx context.Context) {
	single := connect(ctx, narrow...)
	remote, own := single.find(ctx, "narrow"), newService()
	for depth := range int32(20) {
		equal("calls made", bounce(ctx, depth, remote, own), depth)
	}

	// The same with no object in any call, so that all of them can take lanes.
	check(try(ctx, remote, keepCode, objects(own)))
	check(try(ctx, own, keepCode, objects(remote)))
	for depth := range int32(20) {
		equal("calls made", descend(ctx, depth, remote), depth)
	}
	check(single.proc.Close())
}

func descend(ctx context.Context, depth int32, o *binder.Object) int32 {
	return ask(ctx, o, descendCode, (*parcel.Parcel).ReadInt32, number(int(depth)))
}
