//go:build linux

package transport

import (
	"context"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

func init() {
	register(overBinder("binder", "gobinder's public API with default settings", echoBytes, callBytes))
	register(overBinder("binder-brokered", "the same with lanes off: every call crosses the broker",
		echoBytes, callBytes, binder.WithoutLanes()))
}

const echoService = "binderbench.echo"

func echoBytes(env *harness.Env) (binder.HandlerFunc, error) {
	return func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
		if env.Oneway {
			env.Check(env.Handle(req.ViewBytes()))
		} else {
			reply.WriteBytes(env.Answer(req.ViewBytes()))
		}
		return nil
	}, nil
}

func callBytes(env *harness.Env, echo *binder.Object) (harness.Call, error) {
	ctx := context.Background()
	return func(request []byte, verify func([]byte) error) error {
		req := echo.NewRequest()
		req.WriteBytes(request)
		if env.Oneway {
			return echo.Send(ctx, binder.FirstCall, req)
		}
		return transact(echo, binder.FirstCall, req, verify)
	}, nil
}

// transact makes a call whose reply is one array of bytes.
func transact(o *binder.Object, code uint32, req *parcel.Parcel, verify func([]byte) error) error {
	reply, err := o.Transact(context.Background(), code, req)
	if err != nil {
		return err
	}
	err = verify(reply.ViewBytes())
	reply.Release()
	return err
}

// The two ends of a transport over gobinder.
type (
	handlerMaker func(*harness.Env) (binder.HandlerFunc, error)
	callerMaker  func(*harness.Env, *binder.Object) (harness.Call, error)
)

// overBinder makes a transport of one object, found by name. All callers of a client process share
// its connection, its proxy and the Call that caller returns.
func overBinder(name, summary string, handler handlerMaker, caller callerMaker, options ...binder.Option) harness.Transport {
	return harness.Transport{
		Name: name, Summary: summary, Kind: harness.Gobinder,
		Prepare: (*harness.Setup).MakeDir,
		Broker:  startHost,
		Serve: func(env *harness.Env) error {
			services, err := connect(env, options...)
			if err != nil {
				return err
			}
			echo, err := handler(env)
			if err != nil {
				return err
			}
			return services.Add(context.Background(), echoService, binder.NewObject(echoService, echo))
		},
		Dial: func(env *harness.Env) ([]harness.Call, error) {
			echo, err := findEcho(env, options...)
			if err != nil {
				return nil, err
			}
			call, err := caller(env, echo)
			return env.EachCaller(func(int) (harness.Call, error) { return call, err })
		},
	}
}

func findEcho(env *harness.Env, options ...binder.Option) (*binder.Object, error) {
	services, err := connect(env, options...)
	if err != nil {
		return nil, err
	}
	return services.Get(context.Background(), echoService)
}

// startHost runs the broker and the service manager. It needs Setup.MakeDir.
func startHost(env *harness.Env) error {
	_, err := host.Start(context.Background(), host.Config{Socket: env.SocketPath()})
	return err
}

// connect joins the case's own broker.
func connect(env *harness.Env, extra ...binder.Option) (*servicemanager.Client, error) {
	options := append([]binder.Option{binder.WithSocket(env.SocketPath())}, extra...)
	if env.Spin != nil {
		options = append(options, binder.WithSpin(*env.Spin))
	}
	process, err := binder.Connect(context.Background(), options...)
	if err != nil {
		return nil, err
	}
	return servicemanager.New(process), nil
}
