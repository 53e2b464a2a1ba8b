package router_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/intent/router"
	"github.com/gobinder/gobinder/servicemanager"
)

// A program with a broker of its own adds the router as [router.Name]. Here package host has done that
// already, so the second router gets another name.
func Example() {
	ctx := context.Background()
	h, err := host.Start(ctx, host.Config{})
	check(err)
	defer h.Close()
	proc, err := h.Connect(ctx, binder.WithMaxParcelSize(router.MaxParcelSize))
	check(err)
	defer proc.Close()

	services := servicemanager.New(proc)
	check(services.Add(ctx, router.Name+".second", router.New(proc)))
	list, err := services.List(ctx)
	check(err)
	for _, service := range list {
		fmt.Println(service.Name)
	}
	// Output:
	// gobinder.intent
	// gobinder.intent.second
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
