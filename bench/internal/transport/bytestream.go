//go:build linux

package transport

import (
	"io"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/shm"
)

// The echo over any byte stream. Both ends know the size, so there is no framing to pay for.

// batchSize is how much a oneway reader asks for at once.
const batchSize = 256 << 10

// streamCall is the client's end of one connection.
func streamCall(env *harness.Env, conn io.ReadWriter) harness.Call {
	out, in := make([]byte, env.Size), make([]byte, env.Size)
	return func(request []byte, verify func([]byte) error) error {
		shm.Copy(out, request)
		if _, err := conn.Write(out); err != nil || env.Oneway {
			return err
		}
		if _, err := io.ReadFull(conn, in); err != nil {
			return err
		}
		return verify(in)
	}
}

// serveStream is the server's end of one connection. It returns only with an error.
func serveStream(env *harness.Env, conn io.ReadWriter) error {
	if env.Oneway {
		return consumeStream(env, conn)
	}
	in, out := make([]byte, env.Size), make([]byte, env.Size)
	for {
		if _, err := io.ReadFull(conn, in); err != nil {
			return err
		}
		shm.Copy(out, in)
		if _, err := conn.Write(out); err != nil {
			return err
		}
	}
}

// consumeStream takes as many oneway messages in each read as have arrived.
func consumeStream(env *harness.Env, conn io.Reader) error {
	buffer := make([]byte, max(batchSize/env.Size, 1)*env.Size)
	for filled, handled := 0, 0; ; {
		n, err := conn.Read(buffer[filled:])
		if err != nil {
			return err
		}
		for filled += n; filled-handled >= env.Size; handled += env.Size {
			if err := env.Handle(buffer[handled : handled+env.Size]); err != nil {
				return err
			}
		}
		// The buffer holds whole messages, so a partial one always has room to finish in place.
		if handled == filled {
			filled, handled = 0, 0
		}
	}
}
