// Books shows in, out and inout arguments, listeners, permissions, and a client that carries on
// when its service is killed.
package main

//go:generate go run github.com/gobinder/gobinder/cmd/aidlgo --trim-prefix example.books -o . IBookManager.aidl

import (
	"context"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

const serviceName = "books"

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

// run starts a broker, which starts this program again as the server whenever a client needs one.
func run(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	broker, err := host.Start(ctx, host.Config{
		Services: []host.Service{{Name: serviceName, Command: []string{self, "serve"}}},
		// This user may add books. Nobody is listed for "books.remove", so nobody holds it.
		Permissions: map[string]host.Who{"books.add": {Users: []string{strconv.Itoa(os.Geteuid())}}},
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
	return useLibrary(ctx, servicemanager.New(proc))
}
