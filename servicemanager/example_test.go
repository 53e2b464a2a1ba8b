package servicemanager_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func Example() {
	ctx := context.Background()
	h, err := host.Start(ctx, host.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()

	// The two connections would usually be two programs, each calling binder.Connect.
	server, err := h.Connect(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	client, err := h.Connect(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	if err := servicemanager.New(server).Add(ctx, "clock", binder.NewObject("example.IClock", nil)); err != nil {
		log.Fatal(err)
	}

	clock, err := servicemanager.New(client).Wait(ctx, "clock")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(clock.Descriptor(ctx))
	// Output: example.IClock <nil>
}
