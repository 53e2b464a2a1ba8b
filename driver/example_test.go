package driver_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
)

// A bare broker has no service manager: whoever claims handle 0 first is what the others can reach.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	broker, err := driver.New(driver.Config{})
	check(err)
	defer broker.Close()
	socket := fmt.Sprint("@driver-example-", os.Getpid())
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: socket})
	check(err)
	go func() { check(broker.Serve(listener)) }()

	ctx := context.Background()
	server, err := binder.Connect(ctx, binder.WithSocket(socket))
	check(err)
	defer server.Close()
	check(server.BecomeContextManager(ctx, binder.NewObject("example.IDirectory", nil)))

	client, err := binder.Connect(ctx, binder.WithSocket(socket))
	check(err)
	defer client.Close()
	descriptor, err := client.ContextManager().Descriptor(ctx)
	check(err)
	fmt.Println(descriptor, "among", broker.Report().Stats.Processes, "processes")
	// Output: example.IDirectory among 2 processes
}
