package servicemanager_test

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func declaring(services ...host.Service) bindertest.Option {
	return bindertest.WithConfig(host.Config{Services: services})
}

// counted wraps a service in a script that notes each start, and then runs the given shell text.
func counted(t *testing.T, service host.Service, script string) (host.Service, func() int) {
	log := filepath.Join(t.TempDir(), "starts")
	if len(service.Command) > 0 {
		service.Command[0] = must(os.Executable())(t)
	}
	service.Command = append([]string{"sh", "-c", `echo >> "$0"; ` + script, log}, service.Command...)
	return service, func() int {
		starts, _ := os.ReadFile(log)
		return len(starts)
	}
}

func TestManyClientsStartAServiceOnce(t *testing.T) {
	service, starts := counted(t, bindertest.OnDemand("name", "serve", "name"), `exec "$@"`)
	ctx, sys := within(t), bindertest.New(t, declaring(service))
	services := servicemanager.New(sys.Process())
	_, err := services.Check(ctx, "name")
	wantErr(t, err, servicemanager.ErrNotFound)
	if got := listAdded(t, services); len(got) != 1 || got[0] != (servicemanager.Service{Name: "name", Declared: true}) || starts() != 0 {
		t.Fatalf("List = %+v after %d starts, want one declared service and no start", got, starts())
	}

	var wg sync.WaitGroup
	for range 20 {
		services := servicemanager.New(sys.Connect())
		wg.Go(func() {
			object, err := services.Get(ctx, "name")
			if err == nil {
				err = object.Ping(ctx)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); starts() != 1 {
		t.Errorf("started %d times", starts())
	}
}

func TestAFailedStartSaysWhy(t *testing.T) {
	causes := map[string]string{"missing": "no such file", "exits": "exit status 3", "quits": "exit status 0", "hangs": "killed after 50ms"}
	sys := bindertest.New(t, declaring(
		host.Service{Name: "missing", Command: []string{"/no/such/program"}},
		host.Service{Name: "exits", Command: []string{"sh", "-c", "exit 3"}},
		host.Service{Name: "quits", Command: []string{"true"}},
		host.Service{Name: "hangs", Command: []string{"sh", "-c", "sleep 1000; :"}, StartTimeout: 50 * time.Millisecond},
	))
	for name, cause := range causes {
		_, err := servicemanager.New(sys.Process()).Wait(within(t), name)
		if wantErr(t, err, servicemanager.ErrStartFailed); !strings.Contains(err.Error(), cause) {
			t.Errorf("error = %v, want it to say %q", err, cause)
		}
	}
	awaitHeld(t, sys, 0)
}

func TestRestartsBackOff(t *testing.T) {
	service, starts := counted(t, host.Service{Name: "name"}, "exit 1")
	ctx, sys := within(t), bindertest.New(t, declaring(service))
	services, began := servicemanager.New(sys.Process()), time.Now()
	for starts() < 4 {
		_, err := services.Get(ctx, "name")
		wantErr(t, err, servicemanager.ErrStartFailed)
	}
	if took := time.Since(began); took < (100+200+400)*time.Millisecond {
		t.Errorf("four starts came within %v", took)
	}
}

func TestABindingOutlastsFailedStartsAndCrashes(t *testing.T) {
	service, _ := counted(t, bindertest.OnDemand("name", "serve", "name"), `[ "$(wc -l < "$0")" -gt 1 ] && exec "$@"`)
	ctx, sys := within(t), bindertest.New(t, declaring(service))
	binding, events := bind(t, sys.Process(), "name")
	expect(t, events, "failed", "connected")

	first := pidOf(t, must(binding.Object(ctx))(t))
	check(t, syscall.Kill(first, syscall.SIGKILL))
	expect(t, events, "disconnected", "connected")
	if second := pidOf(t, must(binding.Object(ctx))(t)); second == first {
		t.Errorf("pid %d answered after its death", second)
	}
}

func TestALazyServiceStaysForItsClientAndThenExits(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		ctx, sys := within(t), bindertest.New(t, route)
		binding, _ := bind(t, sys.Process(), "lazy")
		awaitHeld(t, sys, 1)
		child := sys.Start("lazy")
		object := must(binding.Object(ctx))(t)

		// The service would retire in 10 ms, so one that is asked for five times as long has declined.
		for began := time.Now(); time.Since(began) < 50*time.Millisecond; {
			pidOf(t, object)
		}
		binding.Close()
		check(t, child.Wait())
	})
}

func TestRetiringTakesAllNamesOrNone(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	services := servicemanager.New(sys.Connect())
	check(t, services.Add(ctx, "used", newPIDService()))
	check(t, services.Add(ctx, "unused", newPIDService()))
	client := sys.Start("hold", bindertest.Args("used"))

	brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	wantErr(t, services.RetireWhenUnused(brief, 0), context.DeadlineExceeded)
	if listed := listAdded(t, services); len(listed) != 2 {
		t.Fatalf("List = %+v, want both names", listed)
	}
	client.Kill()
	check(t, services.RetireWhenUnused(ctx, 0))
	if listed := listAdded(t, services); len(listed) != 0 {
		t.Errorf("List = %+v, want no names", listed)
	}
}

func TestAProcessThatLingersAfterRetiringIsReplaced(t *testing.T) {
	service, starts := counted(t, bindertest.OnDemand("lazy", "lazy"), `"$@"; [ "$(wc -l < "$0")" -gt 1 ] || sleep 1000`)
	service.StartTimeout = 2 * time.Second
	ctx, sys := within(t), bindertest.New(t, declaring(service))
	services := servicemanager.New(sys.Process())
	events := startWatch(ctx, sys, "lazy")
	first := must(services.Get(ctx, "lazy"))(t)
	expect(t, events, "+lazy")
	first.Release()
	expect(t, events, "-lazy")
	if pidOf(t, must(services.Get(ctx, "lazy"))(t)); starts() != 2 {
		t.Errorf("started %d times, want 2", starts())
	}
}

// Clients come at about the moment when the service retires, and every one must get an answer.
func TestNoClientIsCaughtByALazyExit(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t, declaring(bindertest.OnDemand("lazy", "lazy")))
	services, random := servicemanager.New(sys.Process()), rand.New(rand.NewPCG(1, 2))
	pause := 10 * time.Millisecond
	for lives, last := 0, 0; lives < 25; {
		object := must(services.Get(ctx, "lazy"))(t)
		time.Sleep(time.Millisecond) // time for a service that has wrongly retired to die
		pid := pidOf(t, object)
		object.Release()
		// The pause homes in on the moment.
		if step := time.Duration(random.IntN(300)) * time.Microsecond; pid == last {
			pause += step
		} else {
			pause, last, lives = pause-step, pid, lives+1
		}
		time.Sleep(pause)
	}
}
