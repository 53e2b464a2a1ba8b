//go:build linux

package spill_test

import (
	"bytes"
	"context"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/internal/spill"
	"github.com/gobinder/gobinder/parcel"
)

const size = 32<<20 + 1

// reader maps the file that it is sent as a spilled parcel, and replies with the place of its first one.
type reader struct{}

func (reader) ServeBinder(_ context.Context, _ uint32, req, reply *parcel.Parcel) error {
	file := req.ReadFile()
	defer file.Close()
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	mapping, err := spill.Map(fd, size)
	if err != nil {
		return err
	}
	reply.WriteInt64(int64(bytes.IndexByte(mapping.Bytes(), 1)))
	return mapping.Unmap()
}

func TestMain(m *testing.M) {
	bindertest.Register("reader", func(ctx context.Context, self *bindertest.Self) error {
		return self.Serve(ctx, "reader", binder.NewObject("test.IReader", reader{}))
	})
	bindertest.Main(m)
}

func TestReceiverDoesNotPayForHoles(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	fd, err := unix.MemfdCreate("sparse", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	check(err)
	file := os.NewFile(uintptr(fd), "sparse")
	defer file.Close()
	_, err = file.WriteAt([]byte{1}, size-1)
	check(err)
	_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_WRITE)
	check(err)
	var before, after unix.Stat_t
	check(unix.Fstat(fd, &before))

	sys := bindertest.New(t)
	sys.Start("reader")
	service := sys.Service("reader")
	req := service.NewRequest()
	req.WriteFile(file)
	reply, err := service.Transact(t.Context(), binder.FirstCall, req)
	check(err)
	defer reply.Release()
	check(unix.Fstat(fd, &after))
	if place := reply.ReadInt64(); place != size-1 || after.Blocks != before.Blocks {
		t.Errorf("the receiver found the byte at %d, and filled %d blocks of holes", place, after.Blocks-before.Blocks)
	}
}
