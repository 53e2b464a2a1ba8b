//go:build linux

package transport

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// The echo with one open file in each request, which the server closes.

var binderFile = overBinder("binder-file", "", echoWithFile, callWithFile)

func echoWithFile(env *harness.Env) (binder.HandlerFunc, error) {
	var checker fileChecker
	return func(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
		reply.WriteBytes(env.Answer(req.ViewBytes()))
		file := req.ReadFile()
		if file == nil {
			return req.Err()
		}
		return errors.Join(checker.check(int(file.Fd())), file.Close())
	}, nil
}

func callWithFile(_ *harness.Env, echo *binder.Object) (harness.Call, error) {
	fd, err := markedFile()
	file := os.NewFile(uintptr(fd), "marked")
	return func(request []byte, verify func([]byte) error) error {
		req := echo.NewRequest()
		req.WriteBytes(request)
		req.WriteFile(file)
		return transact(echo, binder.FirstCall, req, verify)
	}, err
}

var socketFile = harness.Transport{
	Name: "socket-file", Kind: harness.Baseline, Blocking: always, Prepare: shareUnixSockets,
	Serve: func(env *harness.Env) error {
		var checker fileChecker
		socket, in := newRightsSocket(env.FDs[serverEnd]), make([]byte, env.Size)
		env.Go(forever(func() error {
			fd, err := socket.receive(in)
			if err != nil {
				return err
			}
			// The reply goes first, as it can here, so that the caller does not wait for the close.
			_, err = socket.Write(env.Answer(in))
			return errors.Join(err, checker.check(fd), unix.Close(fd))
		}))
		return nil
	},
	Dial: func(env *harness.Env) ([]harness.Call, error) {
		socket, in := newRightsSocket(env.FDs[clientEnd]), make([]byte, env.Size)
		fd, err := markedFile()
		return []harness.Call{func(request []byte, verify func([]byte) error) error {
			if err := socket.send(request, fd); err != nil {
				return err
			}
			return readReply(socket, in, verify)
		}}, err
	},
}

// markedSize is how a server knows the file.
const markedSize = 4321

func markedFile() (int, error) {
	fd, err := unix.MemfdCreate("binderbench", unix.MFD_CLOEXEC)
	if err != nil {
		return -1, os.NewSyscallError("memfd_create", err)
	}
	return fd, os.NewSyscallError("ftruncate", unix.Ftruncate(fd, markedSize))
}

// A fileChecker looks at one file in 16, which keeps its system call out of the median.
type fileChecker struct{ seen atomic.Uint64 }

func (c *fileChecker) check(fd int) error {
	if c.seen.Add(1)%16 != 1 {
		return nil
	}
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	if stat.Size != markedSize {
		return fmt.Errorf("%w: a file of %d bytes in place of %d", harness.ErrCorrupt, stat.Size, markedSize)
	}
	return nil
}
