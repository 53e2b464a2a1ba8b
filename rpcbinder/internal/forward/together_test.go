//go:build linux

package forward_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/internal/engine/object"
	"github.com/gobinder/gobinder/internal/rpctest"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/plugin"
	"github.com/gobinder/gobinder/rpcbinder"
	"github.com/gobinder/gobinder/servicemanager"
)

// These are the tests of forwarding together with interceptors, metadata and plugins.

// noting returns an interceptor that tells of each whoCode call, and refuses one with the metadata "refuse".
func noting(place string, seen chan<- string) binder.Interceptor {
	return func(ctx context.Context, call *binder.Call, next func(context.Context) error) error {
		if call.Code != whoCode || call.Interface != descriptor && call.Interface != "" {
			return next(ctx)
		}
		if seen <- place + ":" + binder.Metadata(ctx, "trail"); binder.Metadata(ctx, "refuse") == place {
			return binder.ErrSecurity
		}
		return next(binder.WithMetadata(ctx, "trail", binder.Metadata(ctx, "trail")+"."))
	}
}

func lookUp(t *testing.T, proc *binder.Process, name string) *binder.Object {
	t.Helper()
	o, err := servicemanager.New(proc).Get(t.Context(), name)
	must(t, err)
	return o
}

func TestInterceptorsAndMetadataAlongTheWay(t *testing.T) {
	bindertest.EachRoute(t, func(t *testing.T, route bindertest.Route) {
		seen, behind, front := make(chan string, 8), newSystem(t, route), newSystem(t, route)
		publish(t, behind, newService(nil, nil, binder.WithInterceptors(noting("service", seen))))
		origin := lookUp(t, behind.Connect(binder.WithClientInterceptors(noting("out", seen))), "published")
		origin.Intercept(noting("proxy", seen))
		root := rpctest.Unix.Join(t, rpcbinder.Forward(origin)).Root()
		must(t, register(t.Context(), front.Connect(binder.WithServerInterceptors(noting("in", seen))), "far", rpcbinder.Forward(root)))
		far := lookUp(t, front.Connect(binder.WithClientInterceptors(noting("client", seen))), "far")

		trail := func(refuse string) (string, error) {
			who, _, err := call(binder.WithMetadata(t.Context(), "refuse", refuse), far, whoCode, nil, nil)
			equal(t, "the caller is anonymous", string(who) == anonymous, err == nil)
			var places []string
			for len(seen) > 0 {
				places = append(places, <-seen)
			}
			return strings.Join(places, " "), err
		}
		for range 5 {
			places, err := trail("")
			must(t, err)
			equal(t, "the trail", places, "client: in:. out:.. proxy:... service:....")
		}
		places, err := trail("proxy")
		wantErr(t, err, binder.ErrSecurity)
		equal(t, "the trail", places, "client: in:. out:.. proxy:...")
	})
}

// A spy is a proxy's target that notes whether the calls with each code are anonymous.
type spy struct {
	object.Target
	anonymous sync.Map
}

func (s *spy) Call(ctx context.Context, code uint32, req *parcel.Parcel, flags wire.Flags) (*parcel.Parcel, error) {
	s.anonymous.Store(fmt.Sprintf("%x=%t", code, flags&wire.Anonymous != 0), nil)
	return s.Target.Call(ctx, code, req, flags)
}

func TestBuiltInCallsAreAnonymousToo(t *testing.T) {
	ctx := t.Context()
	proxy, _ := publish(t, newSystem(t, bindertest.Lanes), newService(nil, nil, binder.WithDescription("")))
	defer runtime.KeepAlive(proxy)
	watched := &spy{Target: (*object.Object)(proxy).Target()}
	origin := (*binder.Object)(object.NewProxy(watched))
	origin.Intercept(binder.LogCalls(slog.New(slog.DiscardHandler))) // which asks for the description and the descriptor
	root := rpctest.Unix.Join(t, rpcbinder.Forward(origin)).Root()
	weak, err := root.Weak(ctx)
	must(t, errors.Join(err, root.Ping(ctx), root.Dump(ctx, io.Discard)))

	calls := 0
	for call := range watched.anonymous.Range {
		calls++
		equal(t, call.(string), strings.HasSuffix(call.(string), "true"), true)
	}
	equal(t, "the kinds of call are at least 4", calls >= 4, true)
	promoted, err := weak.Promote(ctx)
	must(t, err)
	who, _ := do(t, promoted, whoCode, "", nil)
	equal(t, "the caller of a promoted object", who, anonymous)
}

const pluginRole = "plugin"

func startPlugin(t *testing.T) (*plugin.Plugin, *binder.Object) {
	self, err := os.Executable()
	must(t, err)
	p, err := plugin.Start(t.Context(), plugin.Config{
		Path: self, Args: []string{pluginRole}, Env: []string{"GORACE=atexit_sleep_ms=0"},
		Restarts: 1, Backoff: time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	})
	must(t, err)
	t.Cleanup(func() { _ = p.Close() })
	o, err := p.Object(t.Context(), descriptor)
	must(t, err)
	return p, o
}

func TestPluginsObjectIsForwardedAsItIsNow(t *testing.T) {
	p, o := startPlugin(t)
	standIn := rpcbinder.Forward(o)
	root := rpctest.Unix.Join(t, standIn, rpcbinder.WithMaxVersion(1)).Root()
	_, minted := do(t, root, mintCode, "", nil)
	_, back := do(t, minted, echoCode, "", root) // which needs the plugin's description to be believed
	equal(t, "what comes back", back, root)
	who, _ := do(t, root, whoCode, "", nil)
	equal(t, "the caller", who, anonymous)
	_, back = do(t, standIn, echoCode, "", o)
	equal(t, "what comes back of the plugin's object", back, standIn)

	sys := newSystem(t, bindertest.Brokered)
	host := sys.Connect()
	must(t, register(t.Context(), host, "plugin", standIn))
	process, err := os.FindProcess(p.PID())
	must(t, errors.Join(err, process.Kill()))
	receive(t, "the death", root.Dead())
	must(t, o.Ping(t.Context())) // waits for the restart
	equal(t, "the old stand-in is alive", standIn.IsAlive(), false)
	must(t, register(t.Context(), host, "plugin", rpcbinder.Forward(o)))
	must(t, sys.Service("plugin").Ping(t.Context()))
}

func TestPluginCallsABrokersServiceAnonymously(t *testing.T) {
	_, o := startPlugin(t)
	server, proxy := start(newSystem(t, bindertest.Lanes), "service")
	standIn := rpcbinder.Forward(proxy)
	who, _ := do(t, o, askCode, "", standIn)
	equal(t, "the caller", who, anonymous)
	dots, _ := do(t, o, bounceCode, "xxxx", standIn)
	equal(t, "calls", len(dots), 5)
	server.Kill()
	receive(t, "the death", standIn.Dead())
	_, _, err := call(t.Context(), o, askCode, nil, standIn)
	equal(t, "the plugin's call fails", err != nil, true)
	must(t, o.Ping(t.Context()))
}
