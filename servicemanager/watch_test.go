package servicemanager_test

import (
	"context"
	"testing"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/servicemanager"
)

func startWatch(ctx context.Context, sys *bindertest.System, pattern string) <-chan string {
	services, events := servicemanager.New(sys.Connect()), make(chan string, 8192)
	go func() {
		for service, err := range services.Watch(ctx, pattern) {
			if err != nil {
				events <- err.Error()
			} else {
				events <- describe(service)
			}
		}
	}()
	return events
}

func TestWatch(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t, bindertest.SeparateBroker())
	services := servicemanager.New(sys.Process())
	check(t, services.Add(ctx, "a.early", newPIDService()))
	watching, cancel := context.WithCancel(ctx)
	events := startWatch(watching, sys, "a.*")
	expect(t, events, "+a.early")

	check(t, services.Add(ctx, "b", newPIDService()))
	sys.Start("serve", bindertest.Args("a.child")).Kill()
	expect(t, events, "+a.child", "-a.child")
	check(t, services.Add(ctx, "a.early", newPIDService()))
	expect(t, events, "-a.early", "+a.early")

	sys.RestartBroker()
	expect(t, events, "-a.early", "+a.early")
	cancel()
	expect(t, events, "watch services: context canceled")

	for service, err := range services.Watch(ctx, "b") {
		if err != nil || service.Descriptor != pidDescriptor {
			t.Errorf("Watch gave %+v, %v", service, err)
		}
		break
	}
	for _, err := range services.Watch(ctx, "a b") {
		wantErr(t, err, servicemanager.ErrInvalidName)
	}
}

func TestAStoppedWatcherHoldsUpNobodyAndCatchesUp(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services, object := servicemanager.New(sys.Process()), newPIDService()
	check(t, services.Add(ctx, "w.old", object))
	stalled, events := sys.Launch("watch"), startWatch(ctx, sys, "w.*")
	if got := stalled.Next(); got != "+w.old" {
		t.Fatalf("the watcher heard %q first", got)
	}
	expect(t, events, "+w.old")
	awaitHeld(t, sys, 4) // both have their tickets in
	stalled.Stop()

	check(t, services.Remove(ctx, "w.old"))
	expect(t, events, "-w.old")
	for range 600 { // more than the journal holds
		check(t, services.Add(ctx, "w.brief", object))
		check(t, services.Remove(ctx, "w.brief"))
		expect(t, events, "+w.brief", "-w.brief")
	}
	check(t, services.Add(ctx, "w.new", object))

	stalled.Continue()
	if first, second := stalled.Next(), stalled.Next(); first != "-w.old" || second != "+w.new" {
		t.Errorf("the watcher caught up with %q and %q, want -w.old and +w.new", first, second)
	}
}
