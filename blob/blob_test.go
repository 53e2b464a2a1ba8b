//go:build linux

package blob_test

import (
	"bytes"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
)

func TestSizeDecidesKind(t *testing.T) {
	noLeaks(t)
	for size, want := range map[int]blob.Kind{0: blob.Inline, blob.InlineLimit: blob.Inline, blob.InlineLimit + 1: blob.Immutable} {
		data := bytes.Repeat([]byte("abc"), size)[:size]
		copied, err := blob.From(data)
		check(t, err)
		inPlace, err := blob.New(size)
		check(t, err)
		copy(inPlace.View(), data)
		for _, b := range []*blob.Blob{copied, inPlace} {
			got := pass(t, b, 0)
			b.Release()
			if got.Kind() != want || !bytes.Equal(got.View(), data) || cap(got.View()) != size {
				t.Errorf("%d bytes arrived as %d, %v; want %v", size, got.Len(), got.Kind(), want)
			}
			check(t, iotest.TestReader(io.NewSectionReader(got, 0, int64(size)), data))
		}
	}
	for _, size := range []int{-1, blob.MaxSize + 1} {
		_, err := blob.New(size)
		wantErr(t, err, blob.ErrSize)
		_, err = blob.NewMutable(size)
		wantErr(t, err, blob.ErrSize)
	}
}

func TestSenderCannotChangeAnImmutableBlob(t *testing.T) {
	noLeaks(t)
	b, err := blob.New(large)
	check(t, err)
	defer b.Release()
	fill(b, 1)
	view := b.View()
	first := pass(t, b, 1)
	if !holdsOnly(view, 1) {
		t.Error("sealing changed what the sender sees")
	}

	clear(view)
	h := export(t, b, 2)
	defer fdpass.CloseAll(h.FDs)
	_, err = unix.Pwrite(h.FDs[0], []byte{0}, 0)
	wantErr(t, err, unix.EPERM)
	_, err = unix.Mmap(h.FDs[0], 0, large, unix.PROT_WRITE, unix.MAP_SHARED)
	wantErr(t, err, unix.EPERM)
	for i, got := range []*blob.Blob{first, pass(t, b, 2), pass(t, first, 3)} {
		if !holdsOnly(got.View(), 1) {
			t.Errorf("receiver %d sees the sender's later write", i)
		}
	}
}

func TestMutableBlobIsSharedAtAnySize(t *testing.T) {
	noLeaks(t)
	for _, size := range []int{0, 1, large} {
		b, err := blob.NewMutable(size)
		check(t, err)
		h := export(t, b, 0)
		_, err = unix.FcntlInt(uintptr(h.FDs[0]), unix.F_ADD_SEALS, unix.F_SEAL_FUTURE_WRITE)
		fdpass.CloseAll(h.FDs)
		wantErr(t, err, unix.EPERM) // one receiver cannot spoil it for the next

		third := pass(t, pass(t, b, 0), 0)
		fill(third, 9)
		if third.Kind() != blob.Mutable || third.Len() != size || !bytes.Equal(b.View(), third.View()) {
			t.Errorf("%d bytes: the maker does not see the write to a %v blob", size, third.Kind())
		}
		b.Release()
	}
}

func TestUseAfterRelease(t *testing.T) {
	noLeaks(t)
	b, err := blob.New(large)
	check(t, err)
	got := pass(t, b, 0)
	sent, received := b.View(), got.View()
	b.Release()
	got.Release()
	got.Release()

	sent[large-1] = received[large-1] + 1 // neither faults
	_, err = got.ReadAt(make([]byte, 1), 0)
	wantErr(t, err, blob.ErrReleased)
	_, err = got.Export(0)
	wantErr(t, err, blob.ErrReleased)

	var null *blob.Blob
	null.Release()
	if got.View() != nil || null.View() != nil || null.Len() != 0 {
		t.Error("a released or nil blob has a view")
	}
}

func TestCollectorReleasesOnlyUnviewedBlobs(t *testing.T) {
	pool := newPool(t, blob.PoolConfig{})
	// Each of these is dropped without Release, so the first two stay mapped for good.
	single, err := blob.From(bytes.Repeat([]byte{1}, large))
	check(t, err)
	receive := func(value byte) *blob.Blob {
		b := get(t, pool, 1, large)
		defer b.Release()
		fill(b, value)
		got, err := blob.Import(export(t, b, 1))
		check(t, err)
		return got
	}
	singleView, pooledView := single.View(), receive(2).View()
	singles := mapped(t, "self", "blob")

	receive(3)
	_, err = pool.Get(t.Context(), 2, large)
	check(t, err)
	_, err = blob.NewMutable(large)
	check(t, err)
	eventually(t, "the unviewed blobs are released", func() bool {
		runtime.GC()
		return pool.Stats().Idle == 2 && mapped(t, "self", "blob") == singles
	})

	lend(t, pool, 1, 4)
	lend(t, pool, 1, 4)
	check(t, pool.Close())
	runtime.GC()
	if !holdsOnly(singleView, 1) || !holdsOnly(pooledView, 2) {
		t.Error("bytes changed under a live slice")
	}
}

// memfd returns a region as a faulty peer might make it.
func memfd(t testing.TB, size int64, seals int) int {
	fd, err := unix.MemfdCreate("faulty", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	check(t, err)
	check(t, unix.Ftruncate(fd, size))
	_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	check(t, err)
	return fd
}

func TestImportRefuses(t *testing.T) {
	noLeaks(t)
	const shrink, write, future = unix.F_SEAL_SHRINK, unix.F_SEAL_WRITE, unix.F_SEAL_FUTURE_WRITE
	pipe := func() []int {
		ends := make([]int, 2)
		check(t, unix.Pipe2(ends, unix.O_CLOEXEC))
		return ends
	}
	offer := func(kind blob.Kind, size int64, seals int, more ...int) blob.Handover {
		return blob.Handover{Kind: kind, Size: large, FDs: append([]int{memfd(t, size, seals)}, more...)}
	}
	for want, h := range map[string]blob.Handover{
		"not sealed against shrinking":             offer(blob.Immutable, large, write),
		"holds 5 bytes, must hold at least 100001": offer(blob.Pooled, 5, shrink|future, pipe()...),
		"the limit is 1073741824":                  offer(blob.Mutable, blob.MaxSize+1, shrink),
		"said to be immutable":                     offer(blob.Immutable, large, shrink|future),
		"said to be mutable":                       offer(blob.Mutable, large, shrink|future),
		"said to be pooled":                        offer(blob.Pooled, large, shrink, pipe()...),
		"must be pipes":                            offer(blob.Pooled, large, shrink|future, memfd(t, 1, 0), memfd(t, 1, 0)),
		"has 3 descriptors, got 1":                 offer(blob.Pooled, large, shrink|future),
		"kind is 4":                                offer(4, large, shrink|write),
		"2 inline bytes came, 3 were claimed":      {Size: 3, Data: []byte("ab")},
		"-1 bytes":                                 {Kind: blob.Mutable, Size: -1, FDs: []int{memfd(t, 1, shrink)}},
	} {
		_, err := blob.Import(h)
		wantErr(t, err, blob.ErrRefused)
		if !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
