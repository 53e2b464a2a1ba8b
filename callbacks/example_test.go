package callbacks_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/callbacks"
	"github.com/gobinder/gobinder/callbacks/internal/ticks"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

// clock is a service whose listeners each have a name as their cookie.
type clock struct {
	listeners callbacks.List[ticks.ListenerProxy, string]
}

func (c *clock) Register(ctx context.Context, l ticks.ListenerProxy, name string) error {
	return c.listeners.Register(ctx, l, name)
}

func (c *clock) Unregister(_ context.Context, l ticks.ListenerProxy) (bool, error) {
	_, found := c.listeners.Unregister(l)
	return found, nil
}

func (c *clock) tick(n int32) {
	c.listeners.Broadcast(func(ctx context.Context, l ticks.ListenerProxy, _ string) error {
		return l.OnTick(ctx, n)
	})
}

// listener passes its ticks to a channel.
type listener chan int32

func (l listener) OnTick(_ context.Context, n int32) error {
	l <- n
	return nil
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func Example() {
	ctx := context.Background()
	h := must(host.Start(ctx, host.Config{}))
	defer h.Close()
	server, client := must(h.Connect(ctx)), must(h.Connect(ctx)) // usually two programs
	defer server.Close()

	service, died := new(clock), make(chan string)
	service.listeners.Died = func(_ ticks.ListenerProxy, name string) { died <- name }
	check(servicemanager.New(server).Add(ctx, "clock", ticks.NewClockStub(service)))

	heard := make(listener)
	remote := ticks.AsClock(must(servicemanager.New(client).Get(ctx, "clock")))
	check(remote.Register(ctx, ticks.AsListener(ticks.NewListenerStub(heard)), "kitchen"))
	service.tick(1)
	fmt.Println("tick", <-heard)

	client.Close()
	fmt.Println(<-died, "has gone;", service.listeners.Len(), "left")
	// Output:
	// tick 1
	// kitchen has gone; 0 left
}
