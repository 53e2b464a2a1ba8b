package host_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
)

func Example() {
	ctx := context.Background()
	h, err := host.Start(ctx, host.Config{
		Permissions: map[string]host.Who{"books.READ": {Users: []string{strconv.Itoa(os.Geteuid())}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer h.Close()

	// A child started with h.Command would call binder.Connect instead.
	proc, err := h.Connect(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer proc.Close()

	for _, permission := range []string{"books.READ", "books.WRITE"} {
		held, err := proc.HasPermission(ctx, binder.Caller(ctx), permission)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(permission, held)
	}
	// Output:
	// books.READ true
	// books.WRITE false
}
