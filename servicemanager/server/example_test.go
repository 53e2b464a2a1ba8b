package server_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"net"
	"strings"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/servicemanager/server"
)

func Example() {
	ctx, address := context.Background(), "@example-"+rand.Text()
	broker, err := driver.New(driver.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer broker.Close()
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: address})
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = broker.Serve(listener) }()
	connect := func() *binder.Process {
		proc, err := binder.Connect(ctx, binder.WithSocket(address))
		if err != nil {
			log.Fatal(err)
		}
		return proc
	}

	own := connect()
	defer own.Close()
	manager, err := server.Start(ctx, own, server.Rules{
		MayRegister: func(_ binder.Identity, name string) bool { return strings.HasPrefix(name, "plugin.") },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer manager.Close()

	client := connect()
	defer client.Close()
	for _, name := range []string{"plugin.spell", "core"} {
		err := servicemanager.New(client).Add(ctx, name, binder.NewObject("example.IPlugin", nil))
		fmt.Println(name, err == nil)
	}
	// Output:
	// plugin.spell true
	// core false
}
