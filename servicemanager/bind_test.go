package servicemanager_test

import (
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/servicemanager"
)

func bind(t *testing.T, proc *binder.Process, name string) (*servicemanager.Binding, <-chan string) {
	t.Helper()
	events := make(chan string, 64)
	binding := must(servicemanager.New(proc).Bind(name, servicemanager.BindHooks{
		Connected:    func(*binder.Object) { events <- "connected" },
		Disconnected: func() { events <- "disconnected" },
		Failed:       func(error) { events <- "failed" },
	}))(t)
	return binding, events
}

func TestBindingFollowsRestarts(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		ctx, sys := within(t), bindertest.New(t, route, bindertest.SeparateBroker())
		binding, events := bind(t, sys.Connect(), "name")
		reaches := func(child *bindertest.Child) {
			t.Helper()
			expect(t, events, "connected")
			for range 3 {
				if got := pidOf(t, must(binding.Object(ctx))(t)); got != child.PID() {
					t.Fatalf("pid %d answered, want %d", got, child.PID())
				}
			}
		}

		child := sys.Start("serve", bindertest.Args("name"))
		reaches(child)
		child.Kill()
		expect(t, events, "disconnected")
		child = sys.Start("serve", bindertest.Args("name"))
		reaches(child)
		for range 2 {
			sys.RestartBroker()
			expect(t, events, "disconnected")
			reaches(child)
		}

		binding.Close()
		_, err := binding.Object(ctx)
		wantErr(t, err, binder.ErrClosed)
	})
}

func TestABindingEndsWithItsProcess(t *testing.T) {
	sys := bindertest.New(t)
	proc := sys.Connect()
	binding, _ := bind(t, proc, "never")
	check(t, proc.Close())
	_, err := binding.Object(within(t))
	wantErr(t, err, binder.ErrClosed)
}

func TestClosingABindingBreaksNobodyElse(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	sys.Start("serve", bindertest.Args("name"))
	first, _ := bind(t, sys.Process(), "name")
	second, _ := bind(t, sys.Process(), "name")
	object := must(first.Object(ctx))(t)
	must(second.Object(ctx))(t)

	first.Close()
	check(t, object.Ping(ctx))
	second.Close()
	wantErr(t, object.Ping(ctx), binder.ErrReleased)

	third, _ := bind(t, sys.Process(), "name")
	must(third.Object(ctx))(t)
	object = sys.Service("name")
	third.Close()
	check(t, object.Ping(ctx))
}

func TestARemovedNameIsNotRestored(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t, bindertest.SeparateBroker())
	services := servicemanager.New(sys.Connect())
	for _, name := range []string{"kept", "removed", "removed.late"} {
		check(t, services.Add(ctx, name, newPIDService()))
	}
	check(t, services.Remove(ctx, "removed"))
	sys.Broker().Kill()
	wantErr(t, services.Remove(ctx, "removed.late"), binder.ErrBrokerGone)

	sys.RestartBroker()
	sys.Service("kept")
	check(t, services.Add(ctx, "kept", newPIDService())) // comes after the whole restore
	if listed := listAdded(t, services); len(listed) != 1 {
		t.Errorf("List = %+v, want only kept", listed)
	}
}

func TestAServiceHearsOfItsClients(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		ctx, sys := within(t), bindertest.New(t, route, bindertest.SeparateBroker())
		events := make(chan servicemanager.ClientEvent, 16)
		hear := servicemanager.OnClients(func(e servicemanager.ClientEvent) { events <- e })
		check(t, servicemanager.New(sys.Connect()).Add(ctx, "name", newPIDService(), hear))

		first := sys.Start("hold", bindertest.Args("name"))
		expect(t, events, servicemanager.FirstClient)
		second := sys.Start("hold", bindertest.Args("name"))
		first.Terminate()
		second.Kill()
		expect(t, events, servicemanager.LastClientGone)

		sys.Run("peek", bindertest.Args("name")) // too brief for any count to see
		expect(t, events, servicemanager.ClientReturned, servicemanager.LastClientGone)

		binding, _ := bind(t, sys.Process(), "name")
		pidOf(t, must(binding.Object(ctx))(t))
		expect(t, events, servicemanager.ClientReturned)
		sys.RestartBroker()
		expect(t, events, servicemanager.LastClientGone, servicemanager.ClientReturned)
		binding.Close()
		expect(t, events, servicemanager.LastClientGone)
	})
}
