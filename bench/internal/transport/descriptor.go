//go:build linux

package transport

import (
	"errors"
	"io"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// blocking is a byte stream on bare blocking system calls, with Go's poller left out.
type blocking struct{ in, out int }

func (b blocking) Read(p []byte) (int, error) {
	for {
		switch n, err := unix.Read(b.in, p); {
		case err == unix.EINTR:
		case err != nil:
			return 0, os.NewSyscallError("read", err)
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
}

func (b blocking) Write(p []byte) (int, error) {
	for written := 0; written < len(p); {
		switch n, err := unix.Write(b.out, p[written:]); {
		case err == unix.EINTR:
		case err != nil:
			return written, os.NewSyscallError("write", err)
		default:
			written += n
		}
	}
	return len(p), nil
}

// polled is a byte stream on Go's poller.
type polled struct {
	io.Reader
	io.Writer
}

// fewConns says whether a thread for each connection beats Go's poller. From a few connections per
// CPU on, the poller wins in a two-way case, since it switches goroutines in place of threads.
func fewConns(env *harness.Env) bool { return env.Oneway || env.OwnConns() <= 2*runtime.NumCPU() }

// openFastest makes a byte stream of two descriptors, which may be the same one.
func openFastest(env *harness.Env, in, out int) (io.ReadWriter, error) {
	if fewConns(env) {
		return blocking{in, out}, nil
	}
	return openPolled(in, out)
}

func openPolled(in, out int) (io.ReadWriter, error) {
	if err := errors.Join(unix.SetNonblock(in, true), unix.SetNonblock(out, true)); err != nil {
		return nil, err
	}
	reader := os.NewFile(uintptr(in), "in")
	if in == out {
		return reader, nil
	}
	return polled{reader, os.NewFile(uintptr(out), "out")}, nil
}

// The two ends of a connection.
const (
	clientEnd = iota
	serverEnd
)

// overStreams completes a transport whose Prepare shares the ends of one byte stream per caller.
func overStreams(t harness.Transport, open func(env *harness.Env, conn, end int) (io.ReadWriter, error)) harness.Transport {
	t.Serve = func(env *harness.Env) error {
		for conn := range env.Conns() {
			stream, err := open(env, conn, serverEnd)
			if err != nil {
				return err
			}
			env.Go(func() error { return serveStream(env, stream) })
		}
		return nil
	}
	t.Dial = func(env *harness.Env) ([]harness.Call, error) {
		return env.EachCaller(func(conn int) (harness.Call, error) {
			stream, err := open(env, conn, clientEnd)
			return streamCall(env, stream), err
		})
	}
	return t
}
