//go:build linux

package blob_test

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
)

const sparseSize = 128<<20 + 1

// A sum counts the ones written to it.
type sum int64

func (s *sum) Write(p []byte) (int, error) {
	*s += sum(bytes.Count(p, []byte{1}))
	return len(p), nil
}

func residentBytes() int64 {
	var size, resident int64
	statm, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(statm), &size, &resident)
	return resident * int64(os.Getpagesize())
}

func allocated(t *testing.T, fd int) int64 {
	var st unix.Stat_t
	check(t, unix.Fstat(fd, &st))
	return st.Blocks * 512
}

// sparse returns a hand-over that is all holes but for some ones, as an older or faulty sender makes.
func sparse(t *testing.T, kind blob.Kind, ones int) []int {
	fds := []int{memfd(t, sparseSize, unix.F_SEAL_SHRINK)}
	for i := range ones {
		_, err := unix.Pwrite(fds[0], []byte{1}, int64(sparseSize/ones*i+5000))
		check(t, err)
	}
	seals := map[blob.Kind]int{blob.Immutable: unix.F_SEAL_WRITE, blob.Pooled: unix.F_SEAL_FUTURE_WRITE}
	_, err := unix.FcntlInt(uintptr(fds[0]), unix.F_ADD_SEALS, seals[kind])
	check(t, err)
	if kind == blob.Pooled {
		var ends [2]int
		check(t, unix.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK))
		fds = append(fds, ends[1], ends[0])
	}
	return fds
}

func TestReceiverDoesNotPayForHoles(t *testing.T) {
	r := startPeer(t, bindertest.New(t), "peer")
	var baseline int64
	for _, c := range []struct {
		kind blob.Kind
		view bool
		ones int
	}{
		{blob.Immutable, false, 1}, {blob.Pooled, false, 1}, {blob.Mutable, false, 1},
		{blob.Immutable, true, 0}, {blob.Immutable, true, 1}, {blob.Pooled, true, 3},
		{blob.Immutable, true, 1000}, // too scattered to cover one by one
	} {
		fds := sparse(t, c.kind, c.ones)
		before := allocated(t, fds[0])
		req := r.NewRequest()
		req.WriteInt32(sparseSize)
		req.WriteInt32(int32(c.kind))
		for _, fd := range fds {
			file := os.NewFile(uintptr(fd), "part")
			defer file.Close()
			req.WriteFile(file)
		}
		req.WriteBool(c.view)
		reply, err := r.Transact(t.Context(), doSum, req)
		check(t, err)
		ones, resident := reply.ReadInt64(), reply.ReadInt64()
		reply.Release()
		if baseline == 0 {
			baseline = resident
		}
		if filled := allocated(t, fds[0]) - before; ones != int64(c.ones) || filled != 0 || resident-baseline > sparseSize/2 {
			t.Errorf("%+v: the receiver saw %d ones, filled %d bytes of holes and grew by %d", c, ones, filled, resident-baseline)
		}
	}
}

// An older pool fills its regions as it goes, so what was a hole in one blob is data in the next.
func TestSparsePoolRegionShowsLaterWrites(t *testing.T) {
	noLeaks(t)
	region := memfd(t, large, unix.F_SEAL_SHRINK)
	defer unix.Close(region)
	memory, err := unix.Mmap(region, 0, large, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, err)
	defer func() { check(t, unix.Munmap(memory)) }()
	_, err = unix.FcntlInt(uintptr(region), unix.F_ADD_SEALS, unix.F_SEAL_FUTURE_WRITE)
	check(t, err)

	for _, written := range []int{1, large / 2, large} {
		copy(memory, bytes.Repeat([]byte{1}, written))
		var returned, life [2]int
		check(t, unix.Pipe2(returned[:], unix.O_CLOEXEC|unix.O_NONBLOCK))
		check(t, unix.Pipe2(life[:], unix.O_CLOEXEC|unix.O_NONBLOCK))
		defer fdpass.CloseAll([]int{returned[0], life[1]})
		dup, err := unix.FcntlInt(uintptr(region), unix.F_DUPFD_CLOEXEC, 0)
		check(t, err)
		got, err := blob.Import(blob.Handover{Kind: blob.Pooled, Size: large, FDs: []int{dup, returned[1], life[0]}})
		check(t, err)
		if ones := bytes.Count(got.View(), []byte{1}); ones != written {
			t.Errorf("the receiver sees %d of %d bytes", ones, written)
		}
		_, err = unix.Read(returned[0], make([]byte, 1))
		wantErr(t, err, unix.EAGAIN)
		got.Release()
		_, err = unix.Read(returned[0], make([]byte, 1))
		check(t, err)
	}
}

func TestSendersAllocateWhatCannotBeCovered(t *testing.T) {
	noLeaks(t)
	mutable, err := blob.NewMutable(large)
	check(t, err)
	defer mutable.Release()
	for _, b := range []*blob.Blob{mutable, get(t, newPool(t, blob.PoolConfig{}), 1, large)} {
		h := export(t, b, 1)
		if got := allocated(t, h.FDs[0]); got < large {
			t.Errorf("an untouched %v blob has %d of its %d bytes", b.Kind(), got, large)
		}
		fdpass.CloseAll(h.FDs)
	}
}
