package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

var routes = map[string]driver.Lanes{
	"default":  {},
	"brokered": {Disabled: true},
	"lanes":    {After: 1, Idle: time.Hour},
	"churn":    {After: 1, MaxAge: 3 * time.Millisecond},
}

const handleQuota = 500

func runBroker(ctx context.Context, route string) {
	lanes, known := routes[route]
	equal("route "+route+" is known", known, true)
	h := must(host.Start(ctx, host.Config{
		Socket:      binder.DefaultSocket(),
		Logger:      slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
		Lanes:       lanes,
		Permissions: map[string]host.Who{"granted": {Users: []string{"*"}}},
		PerProcess:  driver.Quotas{Handles: handleQuota},
	}))
	proc := must(h.Connect(ctx))
	// To the others, an exec is a crash and a new broker.
	restart := binder.HandlerFunc(func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error {
		return syscall.Exec(os.Args[0], os.Args, os.Environ())
	})
	check(servicemanager.New(proc).Add(context.WithoutCancel(ctx), "restart", binder.NewObject("release.IRestart", restart)))
	fmt.Println("ready")
	<-ctx.Done()
	equal("processes cut off for breaking the protocol", h.Report().Stats.CutOff, 0)
	check(proc.Close())
	check(h.Close())
}
