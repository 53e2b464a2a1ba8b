// Fibonacci calls a service in another process: first waiting for the answer, then oneway, with a
// listener that the service calls back.
package main

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix example.fibonacci -o . IFibonacci.aidl

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

const serviceName = "fibonacci"

func main() {
	slog.SetLogLoggerLevel(slog.LevelWarn) // the broker logs each start and stop
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	role := run
	if len(os.Args) > 1 && os.Args[1] == "serve" {
		role = serve
	}
	if err := role(ctx); err != nil {
		log.Fatal(err)
	}
}

// run starts a broker, which starts this program again as the server when the name is first asked for.
func run(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	broker, err := host.Start(ctx, host.Config{
		Services: []host.Service{{Name: serviceName, Command: []string{self, "serve"}}},
	})
	if err != nil {
		return err
	}
	defer broker.Close()
	proc, err := broker.Connect(ctx)
	if err != nil {
		return err
	}
	defer proc.Close()

	obj, err := servicemanager.New(proc).Get(ctx, serviceName)
	if err != nil {
		return err
	}
	if err := callAndWait(ctx, AsFibonacci(obj)); err != nil {
		return err
	}
	return callAndListen(ctx, AsFibonacci(obj))
}

func callAndWait(ctx context.Context, fib FibonacciProxy) error {
	for _, n := range []int32{10, 92, 93} {
		switch value, err := fib.Compute(ctx, n); {
		case errors.Is(err, binder.ErrIllegalArgument): // the server's error keeps its kind
			fmt.Printf("two-way: fib(%d) failed: %v\n", n, err)
		case err != nil:
			return err
		default:
			fmt.Printf("two-way: fib(%d) = %d\n", n, value)
		}
	}
	return nil
}

func callAndListen(ctx context.Context, fib FibonacciProxy) error {
	questions := []int32{20, 50, -1}
	heard := make(answers, len(questions))
	listener := AsFibonacciListener(NewFibonacciListenerStub(heard))
	for _, n := range questions {
		if err := fib.ComputeLater(ctx, n, listener); err != nil {
			return err
		}
	}
	// Oneway calls to one object run in the order sent, so the answers come in order too.
	for range questions {
		select {
		case answer := <-heard:
			fmt.Println("oneway: ", answer)
		case <-fib.Object().Dead():
			return binder.ErrDeadObject
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// answers implements FibonacciListener.
type answers chan string

func (a answers) OnResult(_ context.Context, n int32, value int64) error {
	a <- fmt.Sprintf("fib(%d) = %d", n, value)
	return nil
}

func (a answers) OnError(_ context.Context, n int32, message string) error {
	a <- fmt.Sprintf("fib(%d) failed: %s", n, message)
	return nil
}
