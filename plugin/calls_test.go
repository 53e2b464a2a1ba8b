//go:build linux

package plugin

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/plugin/internal/probe"
)

func TestCallbacksFilesAndBlobsPassBothWays(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		for _, c := range []Config{role("serve"), inProcess()} {
			ctx := bounded(t)
			p, client := startProbe(t, c)
			check(t, p.Ping(ctx))
			equal(t, "the plugin's pid", act(t, client, "pid", ""), fmt.Sprint(p.PID()))
			equal(t, "its caller", act(t, client, "caller", ""), fmt.Sprint(os.Getpid()))
			caller, err := client.Relay(ctx, probe.AsProbe(newProber()), "caller", "")
			check(t, err)
			equal(t, "a callback's caller", caller, fmt.Sprint(p.PID()))

			content := bytes.Repeat([]byte("0123456789"), 100_000)
			file, err := fileWith(content)
			check(t, err)
			read, err := client.Read(ctx, file)
			file.Close()
			check(t, err)
			stored, err := client.Store(ctx, read)
			read.Release()
			check(t, err)
			back, err := io.ReadAll(stored)
			stored.Close()
			check(t, err)
			equal(t, "whether the content came back", bytes.Equal(back, content), true)
			check(t, p.Close())
		}
	})
}

func TestTheHostPassesObjectsBetweenPlugins(t *testing.T) {
	eachRoute(t, func(t *testing.T) {
		ctx := bounded(t)
		a, first := startProbe(t, role("serve"))
		b, second := startProbe(t, role("serve"))
		made, err := first.Mirror(ctx, probe.ProbeProxy{})
		check(t, err)
		for _, object := range []probe.ProbeProxy{first, made} {
			for order, want := range map[string]int{"pid": a.PID(), "caller": b.PID()} {
				answer, err := second.Relay(ctx, object, order, "")
				check(t, err)
				equal(t, order, answer, fmt.Sprint(want))
			}
		}
		own := probe.AsProbe(newProber())
		for _, client := range []probe.ProbeProxy{first, second} {
			back, err := client.Mirror(ctx, own)
			check(t, err)
			equal(t, "the host's object, sent home", back, own)
		}
		check(t, a.Close())
		check(t, b.Ping(ctx))
	})
}

func TestOptionsGiveAPluginAConnectionOfItsOwn(t *testing.T) {
	c := role("serve")
	c.Options = []binder.Option{binder.WithMaxParcelSize(4096)}
	_, limited := startProbe(t, c)
	_, other := startProbe(t, role("serve"))
	act(t, other, "set", strings.Repeat("x", 5000))
	_, err := limited.Act(bounded(t), "set", strings.Repeat("x", 5000))
	is(t, err, binder.ErrTooLarge)
	_, err = other.Relay(bounded(t), limited, "pid", "")
	is(t, err, binder.ErrBadHandle)
}

func TestOnePluginHasSeveralInterfaces(t *testing.T) {
	ctx := bounded(t)
	p, client := startProbe(t, role("serve"))
	more, err := Get(ctx, p, func(o *binder.Object) probe.Extra { return probe.AsExtra(o) })
	check(t, err)
	n, err := more.Twice(ctx, 21)
	check(t, err)
	equal(t, "the answer", n, 42)

	named, err := p.Object(ctx, probe.ProbeDescriptor)
	check(t, err)
	first, err := Get(ctx, p, func(o *binder.Object) *binder.Object { return o })
	check(t, err)
	equal(t, "the object by name", named, client.Object())
	equal(t, "the first object", first, client.Object())
}

func TestTheHighestCommonVersionIsChosen(t *testing.T) {
	c := role("versions")
	c.Versions = []int{2, 3, 1}
	p := start(t, c)
	equal(t, "the version", p.Version(), 2)
	_, err := Get(bounded(t), p, probe.AsProbe)
	failed(t, err, ErrIncompatible, `it does not serve gobinder.probe.IProbe, only ["gobinder.probe.IExtra"]`)
	_, err = Get(bounded(t), p, probe.AsExtra)
	check(t, err)

	c.Versions = []int{3, 4}
	_, err = Start(bounded(t), c)
	failed(t, err, ErrIncompatible, "it has the versions [1 2 5], and the host needs one of [3 4]")
}

func TestAnInterfaceThatDiffersIsRefused(t *testing.T) {
	_, err := Get(bounded(t), start(t, role("other")), probe.AsProbe)
	failed(t, err, ErrIncompatible, "act in the proxy, erase in the object")
	startProbe(t, role("by hand"))
}

func TestArgumentsEnvironmentAndDirectory(t *testing.T) {
	t.Setenv("INHERITED", "yes")
	t.Setenv("REPLACED", "old")
	t.Setenv(binder.SocketEnv, "/the/hosts/own/broker")
	c := role("serve", "two words", "")
	c.Env, c.Dir = append(c.Env, "REPLACED=new"), t.TempDir()
	t.Chdir(t.TempDir())
	check(t, os.Symlink(self, "relative"))
	c.Path = "./relative"
	for _, c.CleanEnv = range []bool{false, true} {
		_, client := startProbe(t, c)
		equal(t, "the arguments", act(t, client, "args", ""), "two words,")
		equal(t, "the directory", act(t, client, "dir", ""), c.Dir)
		equal(t, "whether a variable is inherited", act(t, client, "env", "INHERITED") != "", !c.CleanEnv)
		equal(t, "an added variable", act(t, client, "env", "REPLACED"), "new")
		equal(t, "the way to other brokers", act(t, client, "env", binder.SocketEnv), "")
		equal(t, "what its children would inherit", act(t, client, "env", "GOBINDER_PLUGIN"), "")
		equal(t, "its session, which Ctrl-C does not reach,", act(t, client, "session", ""), act(t, client, "pid", ""))
	}
}

func TestAScriptMayStartThePlugin(t *testing.T) {
	_, client := startProbe(t, script(t, "echo starting; "+self+" serve; echo ended"))
	act(t, client, "pid", "")
}

func TestRecordsAndOutputReachTheHostsLog(t *testing.T) {
	c, log := role("serve"), newJournal()
	c.Logger = log.logger()
	p, client := startProbe(t, c)
	act(t, client, "log", "")
	check(t, p.Close())
	contains(t, log.String(), `level=WARN msg="disk is filling" plugin=probe`, "free=7", `line="plain text"`, `line="cleaned up"`)
	equal(t, "whether a record below the host's level came", strings.Contains(log.String(), "fine print"), false)
}

func TestAHandlersFailureIsNoCrash(t *testing.T) {
	p, client := startProbe(t, role("serve"))
	_, err := client.Act(bounded(t), "handler panic", "oops")
	is(t, err, binder.ErrIllegalState)
	_, err = client.Act(bounded(t), "dead object", "")
	equal(t, "whether the error is the handler's", err != nil && bounded(t).Err() == nil && !strings.Contains(err.Error(), "plugin"), true)
	check(t, p.Ping(context.Background()))
}

func TestInterceptorsSeeCallsThroughRestarts(t *testing.T) {
	var seen []string
	note := func(where string) binder.Interceptor {
		return func(ctx context.Context, call *binder.Call, next func(context.Context) error) error {
			seen = append(seen, where+" "+call.Method)
			return next(ctx)
		}
	}
	c := role("serve")
	c.Restarts, c.Options = 1, []binder.Option{binder.WithClientInterceptors(note("process"))}
	_, client := startProbe(t, c)
	client.Object().Intercept(note("object"))
	_, err := client.Act(bounded(t), "crash", "boom")
	is(t, err, ErrCrashed)
	act(t, client, "pid", "")
	equal(t, "what they saw", strings.Join(seen, ", "), "object act, process act, object act, process act")
}
