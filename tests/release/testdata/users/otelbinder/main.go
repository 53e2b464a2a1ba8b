// A user's program, which records a call.
package main

import (
	"context"
	"fmt"
	"log"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/otelbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	spans := tracetest.NewSpanRecorder()
	otel.SetTracerProvider(trace.NewTracerProvider(trace.WithSpanProcessor(spans)))
	ctx := context.Background()
	broker := must(host.Start(ctx, host.Config{}))
	defer broker.Close()
	proc := must(broker.Connect(ctx, binder.WithClientInterceptors(otelbinder.NewInterceptor())))
	must(servicemanager.New(proc).List(ctx))
	if len(spans.Ended()) == 0 {
		log.Fatal("the call has no span")
	}
	fmt.Println("ok")
}
