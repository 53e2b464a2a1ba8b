//go:build linux

package transport

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/ipc"
	"github.com/gobinder/gobinder/shm"
)

func init() {
	register(harness.Transport{
		Name: "sysv-shm", Summary: "System V shared memory with semaphores", Kind: harness.Baseline, Blocking: always,
		Prepare: func(s *harness.Setup) error {
			if sysctl("kernel/shmmni") == 0 {
				return harness.Unsupported("this kernel has no System V IPC")
			}
			return repeat(s.Conns(), func() error {
				if err := s.MakeSegment(slotCount(s.Case) * slotSize(s.Size)); err != nil {
					return err
				}
				return repeat(2, s.MakeSemaphore)
			})
		},
		Serve: func(env *harness.Env) error {
			for conn := range env.Conns() {
				s, err := attachSegment(env, conn)
				if err != nil {
					return err
				}
				if env.Oneway {
					env.Go(func() error { return s.consume(env) })
				} else {
					env.Go(s.echo)
				}
			}
			return nil
		},
		Dial: func(env *harness.Env) ([]harness.Call, error) {
			return env.EachCaller(func(conn int) (harness.Call, error) {
				s, err := attachSegment(env, conn)
				if env.Oneway {
					return s.send, err
				}
				return s.call, err
			})
		},
	})
}

// A segment has a slot for the request and one for the reply, or in a oneway case a ring of slots.
type segment struct {
	memory      []byte
	size, slots int
	sent, done  ipc.Semaphore // count slots that the client has filled, and the server finished with
	next, free  int           // oneway: this end's place in the ring, and the sender's credit
}

// slotSize gives each slot cache lines of its own.
func slotSize(size int) int { return (size + 63) &^ 63 }

func slotCount(c harness.Case) int {
	if c.Oneway {
		return max(1<<20/slotSize(c.Size), 2)
	}
	return 2
}

func attachSegment(env *harness.Env, conn int) (*segment, error) {
	ids := env.IDs[3*conn:]
	memory, err := unix.SysvShmAttach(ids[0], 0, 0)
	return &segment{
		memory: memory, size: env.Size, slots: slotCount(env.Case), free: slotCount(env.Case),
		sent: ipc.Semaphore(ids[1]), done: ipc.Semaphore(ids[2]),
	}, os.NewSyscallError("shmat", err)
}

func (s *segment) slot(i int) []byte { return s.memory[i*slotSize(s.size):][:s.size] }

func (s *segment) advance() []byte {
	slot := s.slot(s.next)
	s.next = (s.next + 1) % s.slots
	return slot
}

func (s *segment) call(request []byte, verify func([]byte) error) error {
	shm.Copy(s.slot(0), request)
	if err := s.sent.Add(1); err != nil {
		return err
	}
	if err := s.done.Add(-1); err != nil {
		return err
	}
	return verify(s.slot(1))
}

func (s *segment) echo() error {
	for {
		if err := s.sent.Add(-1); err != nil {
			return err
		}
		shm.Copy(s.slot(1), s.slot(0))
		if err := s.done.Add(1); err != nil {
			return err
		}
	}
}

func (s *segment) send(request []byte, _ func([]byte) error) (err error) {
	if s.free == 0 {
		if s.free, err = takeAll(s.done); err != nil {
			return err
		}
	}
	s.free--
	shm.Copy(s.advance(), request)
	return s.sent.Add(1)
}

func (s *segment) consume(env *harness.Env) error {
	for finished := 0; ; {
		n, err := takeAll(s.sent)
		if err != nil {
			return err
		}
		for range n {
			if err := env.Handle(s.advance()); err != nil {
				return err
			}
			// Slots go back half a ring at a time, which saves both ends system calls.
			if finished++; finished == s.slots/2 {
				if err := s.done.Add(finished); err != nil {
					return err
				}
				finished = 0
			}
		}
	}
}

// takeAll waits until a semaphore with no other taker is above zero, and takes what it has.
func takeAll(s ipc.Semaphore) (int, error) {
	n, err := s.Value()
	if err != nil {
		return 0, err
	}
	n = max(n, 1)
	return n, s.Add(-n)
}
