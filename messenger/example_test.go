package messenger_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/messenger"
	"github.com/gobinder/gobinder/servicemanager"
)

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
	defer client.Close()

	adder := messenger.New(func(ctx context.Context, m messenger.Message) {
		if err := m.ReplyTo.Send(ctx, messenger.Message{Arg1: m.Arg1 + m.Arg2}); err != nil {
			log.Print(err)
		}
	})
	check(servicemanager.New(server).Add(ctx, "adder", adder.Object()))

	sums := make(chan int32)
	replyTo := messenger.New(func(_ context.Context, m messenger.Message) { sums <- m.Arg1 })
	remote := messenger.From(must(servicemanager.New(client).Get(ctx, "adder")))
	check(remote.Send(ctx, messenger.Message{Arg1: 2, Arg2: 3, ReplyTo: replyTo}))
	fmt.Println(<-sums)
	// Output: 5
}
