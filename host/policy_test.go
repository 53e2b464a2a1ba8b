package host_test

import (
	"fmt"
	"os"
	"strconv"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/servicemanager"
)

func users(names ...string) host.Who  { return host.Who{Users: names} }
func groups(names ...string) host.Who { return host.Who{Groups: names} }

func TestByDefaultOnlyTheBrokersUserConnects(t *testing.T) {
	sys := bindertest.New(t)
	script(t, sys.Start("agent"), "connect", "ok", "add a", "ok", "find a", "ok")
	script(t, sys.Start("agent", bindertest.AsUser(1001, 1001)), "connect", "refused")
}

func TestPolicyBetweenUsers(t *testing.T) {
	config := host.Config{
		Connect: host.Who{Users: []string{"1001"}, Groups: []string{"2000"}},
		Names: []host.NameRule{
			{Match: []string{"books.admin"}, Register: users("1001")},
			{Match: []string{"books", "books.*"}, Register: users("1001"), Find: groups("2000")},
		},
		Permissions: map[string]host.Who{"test.WRITE": groups("2001")},
	}
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		sys := bindertest.New(t, route, bindertest.WithConfig(config))
		server := sys.Start("agent", bindertest.AsUser(1001, 1001))
		reader := sys.Start("agent", bindertest.AsUser(1002, 2000))
		writer := sys.Start("agent", bindertest.AsUser(1003, 1003, 2000, 2001))
		script(t, sys.Start("agent", bindertest.AsUser(1004, 1004, 2001)), "connect", "refused")

		script(t, server, "connect", "ok", "add books.admin", "ok", "add books.new", "ok", "add other", "forbidden")
		script(t, reader, "connect", "ok", "add books", "forbidden", "find books.admin", "forbidden", "find other", "forbidden")
		script(t, reader, "list books", "[books.new]", "watch books*", "books.new")
		script(t, server, "add books", "ok", "find books", "forbidden")
		script(t, writer, "connect", "ok")
		for range 20 {
			script(t, reader, "write books", "forbidden", "whoami books", fmt.Sprintf("%d 1002 2000 []", reader.PID()))
			script(t, writer, "write books", "written", "whoami books", fmt.Sprintf("%d 1003 1003 [2000 2001]", writer.PID()))
		}
		if onLanes := sys.Report().Stats.LaneCalls; route == bindertest.Lanes && onLanes < 40 || route == bindertest.Brokered && onLanes > 0 {
			t.Errorf("%d of 80 calls took a lane", onLanes)
		}
	})
}

func TestTheBrokersUserHoldsOnlyTheListedPermissions(t *testing.T) {
	for want, holders := range map[string]host.Who{"forbidden": {}, "written": users(strconv.Itoa(os.Geteuid()))} {
		sys := bindertest.New(t, bindertest.WithConfig(host.Config{Permissions: map[string]host.Who{"test.WRITE": holders}}))
		sys.Start("serve", bindertest.Args("a"))
		script(t, sys.Start("agent"), "connect", "ok", "write a", want)
	}
}

func TestAClientInAnotherPIDNamespace(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		ctx, sys := within(t), bindertest.New(t, route)
		services := servicemanager.New(sys.Process())
		check(t, services.Add(ctx, "outer", newGuarded()))
		inner := sys.Start("agent", bindertest.InPIDNamespace())
		script(t, inner, "pid", "1", "connect", "ok", "add inner", "ok")

		me := binder.Caller(ctx)
		for range 5 {
			script(t, inner, "whoami outer", fmt.Sprint(inner.PID(), me.UID, me.GID, me.Groups()))
		}
		object := sys.Service("inner")
		must(call(ctx, object, whoAmI))(t)
		inner.Kill()
		select {
		case <-object.Dead():
		case <-ctx.Done():
			t.Fatal("its death was not noticed")
		}
		check(t, services.Add(ctx, "inner", newGuarded()))
	})
}

func TestADeclaredServiceRunsAsItsUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("starting a service as another user needs root")
	}
	t.Setenv("INHERITED", "secret")
	service := bindertest.OnDemand("a", "serve", "a")
	service.User, service.Group, service.Env = "1001", "2001", append(service.Env, "GIVEN=yes")
	sys := bindertest.New(t, bindertest.WithConfig(host.Config{
		Connect:  users("1002"),
		Names:    []host.NameRule{{Match: []string{"*"}, Register: users("*")}},
		Services: []host.Service{service},
	}))
	// Another user can neither take the name first, nor set off the start.
	script(t, sys.Start("agent", bindertest.AsUser(1002, 1002)), "connect", "ok", "add a", "forbidden", "find a", "forbidden")

	if got, want := must(call(within(t), sys.Service("a"), whoAreYou))(t), `1001 2001 / "yes" ""`; got != want {
		t.Errorf("the service says %s, want %s", got, want)
	}
}

func TestOnlyRootStartsServicesAsOthers(t *testing.T) {
	if os.Geteuid() == 0 {
		t.Skip("root may")
	}
	_, err := host.Start(within(t), host.Config{Services: []host.Service{{Name: "a", Command: []string{"true"}, User: "0"}}})
	wantText(t, err, "needs root")
}
