//go:build linux

package transport

import (
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
	"github.com/gobinder/gobinder/bench/internal/ipc"
	"github.com/gobinder/gobinder/shm"
)

// The floors are what the hardware allows: shared memory, no checks, and nobody ever sleeps.

func init() {
	register(floor("floor", "bare shared memory, both sides spinning", 2))
	relayed := floor("floor-relay", "the same through a copying third process", 3)
	relayed.Broker = func(env *harness.Env) error {
		return forward(env, 3, 0, 2)
	}
	register(relayed)
}

// floor makes a circle of mailboxes. The client writes the first and reads the last, and at each
// stop between them a process copies one to the next.
func floor(name, summary string, processes int) harness.Transport {
	return harness.Transport{
		Name: name, Summary: summary, Kind: harness.Limit, Blocking: always,
		Prepare: func(s *harness.Setup) error {
			if s.Oneway || s.Conns() > 1 {
				return harness.Unsupported("a limit for one two-way caller only")
			}
			return shareMemory(s, mailboxCount(processes)*mailboxSize(s.Size))
		},
		Serve: func(env *harness.Env) error { return forward(env, processes, processes-2) },
		Dial: func(env *harness.Env) ([]harness.Call, error) {
			boxes, err := mapMailboxes(env, processes)
			if err != nil {
				return nil, err
			}
			out, in, n := boxes[0], boxes[len(boxes)-1], uint64(0)
			return []harness.Call{func(request []byte, verify func([]byte) error) error {
				n++
				shm.Copy(out.data, request)
				out.count.Store(n)
				in.await(n)
				return verify(in.data)
			}}, nil
		},
	}
}

// forward passes each message on from the given mailboxes, in turn.
func forward(env *harness.Env, processes int, from ...int) error {
	boxes, err := mapMailboxes(env, processes)
	if err != nil {
		return err
	}
	go func() {
		for n := uint64(1); ; n++ {
			for _, i := range from {
				boxes[i].await(n)
				shm.Copy(boxes[i+1].data, boxes[i].data)
				boxes[i+1].count.Store(n)
			}
		}
	}()
	return nil
}

// A mailbox holds one message, and the count of those written to it.
type mailbox struct {
	count *atomic.Uint64
	data  []byte
	ahead *atomic.Uint64 // polled along with count
	spins int            // polls between yields of the CPU
}

const (
	countSize = 8
	cacheLine = 64
	page      = 4096
)

func mailboxCount(processes int) int { return 2 * (processes - 1) }

func mailboxSize(size int) int { return (cacheLine + size + page - 1) &^ (page - 1) }

func mapMailboxes(env *harness.Env, processes int) ([]mailbox, error) {
	boxes, stride := make([]mailbox, mailboxCount(processes)), mailboxSize(env.Size)
	memory, err := mapMemory(env.FDs[0], len(boxes)*stride)
	if err != nil {
		return nil, err
	}
	// With too few CPUs, the awaited process may need this one, and any spinning is a loss.
	spins := 1
	if runtime.NumCPU() >= processes {
		spins = 1 << 14
	}
	// A large message is aligned. A small one starts in the count's cache line, and the reader polls
	// its last line too, so that both misses overlap: that more than halves the round trip.
	start, ahead := cacheLine, 0
	if end := countSize + env.Size; end <= 2*cacheLine {
		start, ahead = countSize, (end-1)&^(cacheLine-1)
	}
	for i := range boxes {
		box := memory[i*stride:]
		boxes[i] = mailbox{count: ipc.Word(box), data: box[start:][:env.Size], ahead: ipc.Word(box[ahead:]), spins: spins}
	}
	return boxes, nil
}

func (m *mailbox) await(n uint64) {
	for {
		for range m.spins {
			m.ahead.Load()
			if m.count.Load() == n {
				return
			}
		}
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	}
}
