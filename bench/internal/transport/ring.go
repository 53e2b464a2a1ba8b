//go:build linux

package transport

import (
	"context"
	"errors"
	"math/bits"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

func init() {
	register(harness.Transport{
		Name: "ring", Summary: "package ringbuf alone, a ring each way", Kind: harness.Gobinder, Blocking: always,
		Prepare: func(s *harness.Setup) error {
			return repeat(2*s.Conns(), func() error { return shareMemory(s, ringbuf.Size(ringCapacity(s.Case))) })
		},
		Serve: func(env *harness.Env) error {
			for conn := range env.Conns() {
				out, in, err := openRings(env, conn, serverEnd)
				if err != nil {
					return err
				}
				if env.Oneway {
					env.Go(func() error { return consumeRing(env, in) })
				} else {
					env.Go(func() error { return echoRing(out, in) })
				}
			}
			return nil
		},
		Dial: func(env *harness.Env) ([]harness.Call, error) {
			return env.EachCaller(func(conn int) (harness.Call, error) {
				out, in, err := openRings(env, conn, clientEnd)
				return ringCall(env.Oneway, out, in), err
			})
		},
	})
}

// ringCapacity has room for two records, and for a oneway flood as much as a pipe has.
func ringCapacity(c harness.Case) int {
	least := 64 << 10
	if c.Oneway {
		least = 1 << 20
	}
	return max(1<<bits.Len(uint(2*(c.Size+16))), least)
}

// openRings returns the ring that this end writes and the one that it reads.
func openRings(env *harness.Env, conn, end int) (*ringbuf.Producer, *ringbuf.Consumer, error) {
	size := ringbuf.Size(ringCapacity(env.Case))
	written, err1 := mapMemory(env.FDs[2*conn+end], size)
	read, err2 := mapMemory(env.FDs[2*conn+1-end], size)
	if err := errors.Join(err1, err2); err != nil {
		return nil, nil, err
	}
	out, err1 := ringbuf.NewProducer(written)
	in, err2 := ringbuf.NewConsumer(read)
	return out, in, errors.Join(err1, err2)
}

func writeRecord(out *ringbuf.Producer, payload []byte) error {
	record, err := out.Reserve(context.Background(), len(payload))
	if err == nil {
		shm.Copy(record, payload)
		out.Commit()
	}
	return err
}

func ringCall(oneway bool, out *ringbuf.Producer, in *ringbuf.Consumer) harness.Call {
	return func(request []byte, verify func([]byte) error) error {
		if err := writeRecord(out, request); err != nil || oneway {
			return err
		}
		reply, err := in.Next(context.Background())
		if err != nil {
			return err
		}
		err = verify(reply)
		in.Release()
		return err
	}
}

func echoRing(out *ringbuf.Producer, in *ringbuf.Consumer) error {
	for {
		request, err := in.Next(context.Background())
		if err != nil {
			return err
		}
		if err := writeRecord(out, request); err != nil {
			return err
		}
		in.Release()
	}
}

// consumeRing gives room back in batches, as the readers of byte streams do.
func consumeRing(env *harness.Env, in *ringbuf.Consumer) error {
	for held := 0; ; {
		message, err := in.Next(context.Background())
		if err != nil {
			return err
		}
		if err := env.Handle(message); err != nil {
			return err
		}
		if held += len(message); held >= batchSize {
			in.Release()
			held = 0
		}
	}
}
