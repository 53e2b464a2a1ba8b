package enginetest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/blobmem"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/engine/attend"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/engine/parcelmem"
	"github.com/gobinder/gobinder/internal/engine/sched"
	"github.com/gobinder/gobinder/internal/engine/serve"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/logqueue"
	"github.com/gobinder/gobinder/internal/uses"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
)

// ErrMisuse is what [Errors] makes of misuse.
var ErrMisuse = errors.New("misuse")

// Errors is a fault.Maker that carries an error as its text.
type Errors struct{}

// TooLarge implements fault.Maker.
func (Errors) TooLarge(bool, int, int) error { return fault.ErrTooLarge }

// Misuse implements fault.Maker.
func (Errors) Misuse(what string) error { return fmt.Errorf("%w: %s", ErrMisuse, what) }

// FromBroker implements fault.Maker.
func (Errors) FromBroker(s wire.Status, _, _ uint64) error { return errors.New(s.String()) }

// WriteFailure implements fault.Maker.
func (Errors) WriteFailure(p *parcel.Parcel, err error, _ bool) { p.WriteString8(err.Error()) }

// ReadFailure implements fault.Maker.
func (Errors) ReadFailure(p *parcel.Parcel) error { return errors.New(p.ReadString8()) }

// Memfd returns the descriptor of new shared memory, as the broker seals it.
func Memfd(t testing.TB, size int) int {
	region, err := shm.Create("test", size)
	Check(t, err)
	defer region.Close()
	Check(t, region.Finalize())
	return Dup(t, region.FD())
}

// Dup returns a duplicate of fd.
func Dup(t testing.TB, fd int) int {
	fd, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	Check(t, err)
	return fd
}

// SocketPair returns sockets of the kind that the broker makes.
func SocketPair(t testing.TB) [2]int {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_NONBLOCK|linux.SOCK_CLOEXEC, 0)
	Check(t, err)
	return pair
}

// Shared returns shared memory that lasts as long as the test.
func Shared(t testing.TB, size int) []byte {
	mapping, err := parcelmem.Map(Memfd(t, size), size, shm.ReadWrite)
	Check(t, err)
	t.Cleanup(func() { parcelmem.Retire(mapping) })
	return mapping.Bytes()
}

// File returns a file to send, which lasts as long as the test.
func File(t testing.TB) *os.File {
	f, err := os.Open(os.DevNull)
	Check(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

// NewHome returns the home of a connection whose buffers have the given size.
func NewHome(t testing.TB, buffer int) *parcelmem.Home {
	memory := new(uses.Count)
	memory.Start(func() {})
	h := &parcelmem.Home{
		Arena: parcelmem.NewArena(Shared(t, buffer), memory, new(atomic.Uint64)), Pool: blobmem.NewAutoPool(),
		Closer: new(closer.Closer), Errors: Errors{}, MaxParcel: 16 * buffer, MaxInBuffer: buffer / 8,
	}
	t.Cleanup(func() {
		h.Arena.Close()
		Check(t, h.Pool.Close())
		h.Closer.Wait()
	})
	return h
}

// NewHost returns a host with a real crew, which does not poll.
func NewHost(t testing.TB, workers int) *serve.Host {
	h := &serve.Host{
		Scheduler: sched.New(workers), Crew: attend.New(attend.ThisMachine(0), func() {}),
		Errors: Errors{}, Log: logqueue.New(slog.New(slog.DiscardHandler)),
	}
	t.Cleanup(func() {
		if !t.Failed() { // or a handler may never return
			h.Crew.Wait()
		}
	})
	return h
}

// A Handler is an object.Server.
type Handler func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error

// Serve implements object.Server.
func (h Handler) Serve(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
	return h(ctx, code, req, reply)
}

// NeedsWorker implements object.Server.
func (Handler) NeedsWorker(uint32) bool { return true }

// Unreferenced implements object.Server.
func (Handler) Unreferenced() {}
