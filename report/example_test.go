package report_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

// A snapshot taken during a call shows who waits on whom.
func Example() {
	ctx := context.Background()
	broker := must(host.Start(ctx, host.Config{Logger: slog.New(slog.DiscardHandler)}))
	defer broker.Close()
	server, client := must(broker.Connect(ctx)), must(broker.Connect(ctx))
	defer server.Close()
	defer client.Close()

	const code = 42
	inspect := func(ctx context.Context, _ uint32, _, _ *parcel.Parcel) error {
		snapshot, err := server.Report(ctx)
		if err != nil {
			return err
		}
		for _, call := range snapshot.Transactions {
			if call.Code == code {
				fmt.Printf("a call of %d bytes is %s\n", call.Size, call.State)
				fmt.Println("its caller waits on another connection:", !call.Oneway && call.From.ID != call.To.ID)
			}
		}
		return nil
	}
	if err := servicemanager.New(server).Add(ctx, "inspector", binder.NewObject("IInspector", binder.HandlerFunc(inspect))); err != nil {
		log.Fatal(err)
	}

	inspector := must(servicemanager.New(client).Get(ctx, "inspector"))
	req := inspector.NewRequest()
	req.WriteInt64(1)
	must(inspector.Transact(ctx, code, req)).Release()
	// Output:
	// a call of 8 bytes is delivered
	// its caller waits on another connection: true
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
