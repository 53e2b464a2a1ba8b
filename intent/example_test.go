package intent_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/intent"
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
	viewer, app := must(h.Connect(ctx)), must(h.Connect(ctx)) // usually two programs
	defer viewer.Close()
	defer app.Close()

	images := intent.Filter{Actions: []string{"example.VIEW"}, Types: []string{"image/*"}}
	must(intent.New(viewer).Register(ctx, intent.Registration{Filters: []intent.Filter{images}},
		func(_ context.Context, d intent.Delivery) (intent.Result, error) {
			return intent.Result{Data: "showing " + d.Data}, nil
		}))

	intents := intent.New(app)
	result := must(intents.Call(ctx, intent.Intent{Action: "example.VIEW", Data: "file:///cat.png", Type: "image/png"}))
	fmt.Println(result.Data)
	fmt.Println(intents.Send(ctx, intent.Intent{}, intent.To("printer")))
	// Output:
	// showing file:///cat.png
	// intent: no receiver is named "printer"
}
