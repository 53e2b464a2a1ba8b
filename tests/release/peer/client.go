package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

const (
	patience = 30 * time.Second
	// rounds is enough calls for a lane to open, with any setting, and for a pool to run out of regions.
	rounds = 50
)

// Each scenario has a broker and a server to itself. The tests swap the builds of server and client, so
// what a scenario does one way is also done the other.
var scenarios = map[string]func(client, context.Context){
	"values":         client.values,
	"sizes":          client.sizes,
	"large":          client.large,
	"files":          client.files,
	"blobs":          client.blobs,
	"pool":           client.pool,
	"concurrent":     client.concurrent,
	"callbacks":      client.callbacks,
	"identity":       client.identity,
	"third-party":    client.thirdParty,
	"release":        client.release,
	"weak":           client.weak,
	"death":          client.death,
	"restart":        client.restart,
	"oneway-order":   client.onewayOrder,
	"oneway-full":    client.onewayFull,
	"oneway-leaving": client.onewayLeaving,
	"errors":         client.errors,
	"limits":         client.limits,
	"caller":         client.caller,
	"deadline":       client.deadline,
	"cancel":         client.cancel,
	"nested":         client.nested,
	"inspection":     client.inspection,
	"components":     client.components,
}

// measures are scenarios that print a result.
var measures = map[string]func(client, context.Context){
	"warm":     client.countLaneCalls,
	"metadata": client.sendMetadata,
	"time":     client.timeSmallCall,
}

// A client is a connection that has called the service often enough for a lane.
type client struct {
	proc    *binder.Process
	service *binder.Object
}

func runClient(ctx context.Context, name string) {
	play := scenarios[name]
	if play == nil {
		play = measures[name]
	}
	equal("scenario "+name+" is known", play != nil, true)
	// A deadline would travel with every call, and calls without one need testing too.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	time.AfterFunc(patience, func() {
		fmt.Println("no end after", patience)
		cancel()
	})
	c := connect(ctx)
	fmt.Println("ready")
	play(c, ctx)
	check(c.proc.Close())
}

func connect(ctx context.Context, opts ...binder.Option) client {
	c := client{proc: must(binder.Connect(ctx, opts...))}
	c.service = c.find(ctx, "service")
	return c
}

func (c client) find(ctx context.Context, name string) *binder.Object {
	return warm(ctx, must(servicemanager.New(c.proc).Wait(ctx, name)))
}

func warm(ctx context.Context, o *binder.Object) *binder.Object {
	for i := range rounds {
		swap(ctx, o, cargo{plain, 64, i})
	}
	return o
}

func (c client) countLaneCalls(ctx context.Context) {
	before := must(c.proc.Report(ctx)).Stats
	for range 10 {
		warm(ctx, c.service)
	}
	fmt.Println("result", must(c.proc.Report(ctx)).Stats.LaneCalls-before.LaneCalls)
}

// timeSmallCall prints the median time of a call, in nanoseconds.
func (c client) timeSmallCall(context.Context) {
	payload, times := make([]byte, 64), make([]time.Duration, 20_000)
	for i := range times {
		start := time.Now()
		req := c.service.NewRequest()
		req.WriteBytes(payload)
		reply := must(c.service.Transact(context.Background(), echoCode, req))
		equal("the size of the echo", len(reply.ViewBytes()), len(payload))
		reply.Release()
		times[i] = time.Since(start)
	}
	slices.Sort(times)
	fmt.Println("result", times[len(times)/2].Nanoseconds())
}
