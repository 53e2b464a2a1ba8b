//go:build linux

package transport

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/servicemanager"
)

// The echo on a new connection for each call.

var binderConnect = func() harness.Transport {
	t := overBinder("binder-connect", "", echoBytes, nil)
	t.Dial = func(env *harness.Env) ([]harness.Call, error) {
		ctx, socket := context.Background(), binder.WithSocket(env.SocketPath())
		return []harness.Call{func(request []byte, verify func([]byte) error) (err error) {
			process, err := binder.Connect(ctx, socket)
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, process.Close()) }()
			echo, err := servicemanager.New(process).Get(ctx, echoService)
			if err != nil {
				return err
			}
			req := echo.NewRequest()
			req.WriteBytes(request)
			return transact(echo, binder.FirstCall, req, verify)
		}}, nil
	}
	return t
}()

// socketConnect answers on the thread that accepts, and does not pay to enlarge buffers.
var socketConnect = harness.Transport{
	Name: "socket-connect", Kind: harness.Baseline, Blocking: always, Prepare: (*harness.Setup).MakeDir,
	Serve: func(env *harness.Env) error {
		listener, err := newSocket()
		if err != nil {
			return err
		}
		if err := errors.Join(unix.Bind(listener, &unix.SockaddrUnix{Name: env.SocketPath()}), unix.Listen(listener, 8)); err != nil {
			return os.NewSyscallError("listen", err)
		}
		in := make([]byte, env.Size)
		env.Go(forever(func() error {
			fd, _, err := unix.Accept4(listener, unix.SOCK_CLOEXEC)
			if err != nil {
				return os.NewSyscallError("accept", err)
			}
			defer unix.Close(fd)
			return answerOnce(env, blocking{fd, fd}, in)
		}))
		return nil
	},
	Dial: func(env *harness.Env) ([]harness.Call, error) {
		address, in := &unix.SockaddrUnix{Name: env.SocketPath()}, make([]byte, env.Size)
		return []harness.Call{func(request []byte, verify func([]byte) error) error {
			fd, err := newSocket()
			if err != nil {
				return err
			}
			defer unix.Close(fd)
			if err := unix.Connect(fd, address); err != nil {
				return os.NewSyscallError("connect", err)
			}
			return callOnce(blocking{fd, fd}, request, in, verify)
		}}, nil
	},
}

func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	return fd, os.NewSyscallError("socket", err)
}
