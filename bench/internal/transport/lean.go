//go:build linux

package transport

import (
	"io"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// The loads' sockets are leaner than "unix": they send from the caller's own bytes and reply from
// the buffer that they read into, so the kernel's copies are the only ones.
var (
	socketBlocking = overSockets("socket", func(*harness.Env) bool { return false })
	socketPolled   = overSockets("socket-polled", func(env *harness.Env) bool { return env.OwnConns() > 1 })
)

// overSockets makes a transport with a socket for each caller. Where polls is false, each has a thread.
func overSockets(name string, polls func(*harness.Env) bool) harness.Transport {
	open := func(env *harness.Env, conn, end int) (io.ReadWriter, error) {
		fd := env.FDs[2*conn+end]
		if polls(env) {
			return openPolled(fd, fd)
		}
		return blocking{fd, fd}, nil
	}
	return harness.Transport{
		Name: name, Kind: harness.Baseline, Prepare: shareUnixSockets,
		Blocking: func(env *harness.Env) bool { return !polls(env) },
		Serve: func(env *harness.Env) error {
			for conn := range env.Conns() {
				stream, err := open(env, conn, serverEnd)
				if err != nil {
					return err
				}
				in := make([]byte, env.Size)
				env.Go(forever(func() error { return answerOnce(env, stream, in) }))
			}
			return nil
		},
		Dial: func(env *harness.Env) ([]harness.Call, error) {
			return env.EachCaller(func(conn int) (harness.Call, error) {
				stream, err := open(env, conn, clientEnd)
				in := make([]byte, env.ReplySize())
				return func(request []byte, verify func([]byte) error) error {
					return callOnce(stream, request, in, verify)
				}, err
			})
		},
	}
}

func answerOnce(env *harness.Env, conn io.ReadWriter, in []byte) error {
	if _, err := io.ReadFull(conn, in); err != nil {
		return err
	}
	_, err := conn.Write(env.Answer(in))
	return err
}

func callOnce(conn io.ReadWriter, request, in []byte, verify func([]byte) error) error {
	if _, err := conn.Write(request); err != nil {
		return err
	}
	return readReply(conn, in, verify)
}

func readReply(conn io.Reader, in []byte, verify func([]byte) error) error {
	if _, err := io.ReadFull(conn, in); err != nil {
		return err
	}
	return verify(in)
}

// forever makes a serving loop of its step.
func forever(step func() error) func() error {
	return func() (err error) {
		for err == nil {
			err = step()
		}
		return err
	}
}
