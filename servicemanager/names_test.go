package servicemanager_test

import (
	"context"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestGetAndList(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		ctx, sys := within(t), bindertest.New(t, route)
		services := servicemanager.New(sys.Process())
		_, err := services.Get(ctx, "b")
		wantErr(t, err, servicemanager.ErrNotFound)

		child := sys.Start("serve", bindertest.Args("b"))
		own := newPIDService()
		check(t, services.Add(ctx, "a", own))

		remote := must(services.Get(ctx, "b"))(t)
		if got := pidOf(t, remote); got != child.PID() {
			t.Errorf("pid %d answered, want %d", got, child.PID())
		}
		if must(services.Check(ctx, "b"))(t) != remote || must(services.Get(ctx, "a"))(t) != own {
			t.Error("one object came back as two")
		}
		uid := uint32(os.Geteuid())
		want := []servicemanager.Service{
			{Name: "a", Descriptor: pidDescriptor, PID: os.Getpid(), UID: uid, Running: true},
			{Name: "b", Descriptor: pidDescriptor, PID: child.PID(), UID: uid, Running: true},
		}
		if got := listAdded(t, services); !slices.Equal(got, want) {
			t.Errorf("List = %+v, want %+v", got, want)
		}
	})
}

func TestALiveNameCannotBeTaken(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Process())
	child := sys.Start("serve", bindertest.Args("name"))

	wantErr(t, services.Add(ctx, "name", newPIDService()), servicemanager.ErrNameTaken)
	wantErr(t, services.Add(ctx, "name", sys.Service("name")), servicemanager.ErrNameTaken)
	wantErr(t, services.Remove(ctx, "name"), servicemanager.ErrNotFound)
	child.Stop()
	wantErr(t, services.Add(ctx, "name", newPIDService()), servicemanager.ErrNameTaken)
	child.Continue()
	if got := pidOf(t, sys.Service("name")); got != child.PID() {
		t.Errorf("pid %d has the name, want %d", got, child.PID())
	}
}

func TestADeadOwnersNameIsFreeAtOnce(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Process())
	for range 20 {
		sys.Start("serve", bindertest.Args("name")).Kill()
		check(t, services.Add(ctx, "name", newPIDService()))
		check(t, services.Remove(ctx, "name"))
	}
	awaitHeld(t, sys, 0)
}

func TestRemoveAndReplaceLetGoOfTheObject(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	proc := sys.Connect()
	gone := make(chan string, 2)
	first := newPIDService(binder.OnUnreferenced(func() { gone <- "first" }))
	second := newPIDService(binder.OnUnreferenced(func() { gone <- "second" }))

	check(t, servicemanager.New(proc).Add(ctx, "name", first))
	check(t, servicemanager.New(proc).Add(ctx, "name", second))
	check(t, servicemanager.New(proc).Add(ctx, "alias", second))
	expect(t, gone, "first")

	services := servicemanager.New(proc)
	check(t, services.Remove(ctx, "name"))
	wantErr(t, services.Remove(ctx, "name"), servicemanager.ErrNotFound)
	if must(services.Get(ctx, "alias"))(t) != second {
		t.Error("the object's other name went too")
	}
	check(t, services.Remove(ctx, "alias"))
	expect(t, gone, "second")
}

func TestOneObjectUnderNamesThatComeAndGo(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	sys.Start("serve", bindertest.Args("original"))
	object := newPIDService()
	services := servicemanager.New(sys.Connect())
	check(t, services.Add(ctx, "source", object))
	var wg sync.WaitGroup
	for i := range 4 {
		services := servicemanager.New(sys.Connect())
		proxy := must(services.Get(ctx, "source"))(t)
		wg.Go(func() {
			for range 100 {
				err := services.Add(ctx, numbered("alias", i), proxy)
				if err == nil {
					err = services.Remove(ctx, numbered("alias", i))
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	check(t, services.Remove(ctx, "source"))
	wg.Wait()
	awaitHeld(t, sys, 2) // the child's object and its owner
}

func TestBadInput(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Process())
	for _, name := range []string{"", "a b", "a*", strings.Repeat("n", 256)} {
		wantErr(t, services.Add(ctx, name, newPIDService()), servicemanager.ErrInvalidName)
		_, err := services.Wait(ctx, name)
		wantErr(t, err, servicemanager.ErrInvalidName)
		_, err = services.Bind(name, servicemanager.BindHooks{})
		wantErr(t, err, servicemanager.ErrInvalidName)
	}
	wantErr(t, services.Add(ctx, "name", nil), binder.ErrNullPointer)
	wantErr(t, services.Add(ctx, "name", binder.NewObject("a\x1b[2J", nil)), binder.ErrIllegalArgument)
	wantErr(t, services.Add(ctx, "name", binder.NewObject(strings.Repeat("d", 256), nil)), binder.ErrIllegalArgument)
	wantErr(t, services.Add(ctx, "name", sys.Process().ContextManager()), binder.ErrIllegalArgument)
	awaitHeld(t, sys, 0)
}

func TestTheLimitOnNames(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Process())
	object := binder.NewObject(strings.Repeat("d", 255), nil)
	prefix := strings.Repeat("n", 250)
	for i := range 1024 {
		check(t, services.Add(ctx, numbered(prefix, i), object))
	}
	err := services.Add(ctx, "more", object)
	if wantErr(t, err, binder.ErrQuota); !strings.Contains(err.Error(), "1025 names, and the limit is 1024") {
		t.Errorf("error = %v, want the count and the limit", err)
	}
	check(t, servicemanager.New(sys.Connect()).Add(ctx, "other", object))
	if listed := listAdded(t, services); len(listed) != 1025 || listed[1024].Name != "other" {
		t.Errorf("listed %d names, want 1025", len(listed))
	}
	// The largest answer that the manager can be made to give must fit in a parcel.
	check(t, services.RetireWhenUnused(ctx, 0))
}

func TestWaitersOccupyNoWorker(t *testing.T) {
	const waiters = 500
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Connect(binder.WithMaxWorkers(1)))
	found := make(chan *binder.Object, waiters)
	for range waiters {
		go func() {
			object, err := services.Wait(ctx, "late")
			if err != nil {
				t.Error(err)
			}
			found <- object
		}()
	}
	awaitHeld(t, sys, waiters)

	child := sys.Start("serve", bindertest.Args("late"))
	first := receive(t, found)
	for range waiters - 1 {
		expect(t, found, first)
	}
	if got := pidOf(t, first); got != child.PID() {
		t.Errorf("pid %d answered, want %d", got, child.PID())
	}
	awaitHeld(t, sys, 2)
}

func TestWaitInTheOnlyWorker(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Connect(binder.WithMaxWorkers(1)))
	check(t, services.Add(ctx, "front", binder.NewObject("", binder.HandlerFunc(func(ctx context.Context, _ uint32, _, _ *parcel.Parcel) error {
		_, err := services.Wait(ctx, "back")
		return err
	}))))
	front, done := sys.Service("front"), make(chan error)
	go func() {
		reply, err := front.Transact(ctx, binder.FirstCall, nil)
		reply.Release()
		done <- err
	}()
	awaitHeld(t, sys, 3)
	sys.Start("serve", bindertest.Args("back"))
	check(t, receive(t, done))
}

func TestAnAbandonedWaitLeavesNothing(t *testing.T) {
	sys := bindertest.New(t, bindertest.SeparateBroker())
	wait := func(ctx context.Context, proc *binder.Process) <-chan error {
		done := make(chan error, 1)
		go func() {
			_, err := servicemanager.New(proc).Wait(ctx, "never")
			done <- err
		}()
		awaitHeld(t, sys, 1)
		return done
	}

	ctx, cancel := context.WithCancel(within(t))
	done := wait(ctx, sys.Process())
	cancel()
	wantErr(t, receive(t, done), context.Canceled)
	awaitHeld(t, sys, 0)

	proc := sys.Connect()
	done = wait(within(t), proc)
	check(t, proc.Close())
	wantErr(t, receive(t, done), binder.ErrClosed)
	awaitHeld(t, sys, 0)

	child := sys.Launch("hold", bindertest.Args("never"))
	awaitHeld(t, sys, 1)
	child.Kill()
	awaitHeld(t, sys, 0)

	done = wait(within(t), sys.Process())
	sys.Broker().Kill()
	wantErr(t, receive(t, done), binder.ErrBrokerGone)
}

func TestTheManagerIsSentNoMetadata(t *testing.T) {
	sys := bindertest.New(t)
	services := servicemanager.New(sys.Process())
	ctx := binder.WithMetadata(within(t), "k", strings.Repeat("v", binder.MaxMetadataSize)) // would fail any call
	check(t, services.Add(ctx, "a", newPIDService()))
	must(services.Get(ctx, "a"))(t)
	must(services.List(ctx))(t)
	for _, err := range services.Watch(ctx, "a") {
		check(t, err)
		break
	}
	check(t, services.Remove(ctx, "a"))
	check(t, services.RetireWhenUnused(ctx, 0))
}
