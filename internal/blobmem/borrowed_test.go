//go:build linux

package blobmem

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

func TestBorrowedRegionFollowsItsLender(t *testing.T) {
	r := autoPool(t).Take(1, large)
	defer r.Release()
	fds, err := duplicate(r.FD())
	check(t, err)
	b, err := MapBorrowed(fds[0])
	check(t, err)
	view := b.Bytes()
	b.Hold()
	b.Release()
	if r.Bytes()[large-1] = 1; view[large-1] != 1 {
		t.Error("the borrower does not see the lender's write")
	}
	if b.Release(); view[large-1] != 0 {
		t.Error("the last Release left the region mapped")
	}
}

func TestMapBorrowedRefuses(t *testing.T) {
	const sealed = unix.F_SEAL_SHRINK | unix.F_SEAL_FUTURE_WRITE
	memfd := func(size, from, length int64, seals int) int {
		fd, err := unix.MemfdCreate("faulty", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
		check(t, err)
		check(t, unix.Ftruncate(fd, size))
		check(t, unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, from, length))
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
		check(t, err)
		t.Cleanup(func() { check(t, unix.Close(fd)) }) // still ours
		return fd
	}
	readEnd, writeEnd, err := newPipe()
	check(t, err)
	defer fdpass.CloseAll([]int{readEnd, writeEnd})
	writeOnly, err := unix.Open(fmt.Sprint("/proc/self/fd/", memfd(large, 0, large, sealed)), unix.O_WRONLY|unix.O_CLOEXEC, 0)
	check(t, err)
	defer unix.Close(writeOnly)

	cases := map[int]string{
		readEnd:   "not a memfd",
		writeOnly: "not open for reading",
		memfd(large, 0, large, unix.F_SEAL_FUTURE_WRITE): "not sealed against shrinking",
		memfd(large, 0, large, unix.F_SEAL_SHRINK):       "not sealed against new writers",
		memfd(MaxSize+1, 0, 1, sealed):                   "the limit is",
		memfd(8<<20, 0, 4<<20, sealed):                   "are allocated",
	}
	if unix.Cachestat(uint(writeOnly), &unix.CachestatRange{}, &unix.Cachestat_t{}, 0) == nil {
		cases[memfd(4<<20, 4<<20, 4<<20, sealed)] = "are allocated" // all its pages are beyond its end
	}
	for fd, want := range cases {
		_, err := MapBorrowed(fd)
		if wantErr(t, err, ErrRefused); !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCollectorEndsOnlyTheDroppedBlob(t *testing.T) {
	ended := make(chan string, 4)
	borrow := func(name string) *Blob { return NewBorrowedBlob(nil, enderFunc(func() { ended <- name })) }
	borrow("viewed").View()
	borrow("released").Release()
	kept := borrow("kept")
	borrow("dropped")
	for len(ended) < 2 {
		runtime.GC()
	}
	kept.Release()
	for _, want := range []string{"released", "dropped", "kept"} {
		if got := <-ended; got != want {
			t.Errorf("the %s blob ended, want the %s one", got, want)
		}
	}
}

func TestCopyAsDescriptors(t *testing.T) {
	for _, size := range []int{0, 1, large} {
		fds, err := CopyAsDescriptors(ones(size))
		check(t, err)
		b, err := Import(Handover{Kind: Pooled, Size: size, FDs: fds})
		check(t, err)
		if !bytes.Equal(b.View(), ones(size)) {
			t.Errorf("%d bytes arrived wrong", size)
		}
		b.Release() // which ends the goroutine that caches it
	}
}

func TestPipesAreSmallAndMadeOnDemand(t *testing.T) {
	r := autoPool(t).Take(1, large)
	defer r.Release()
	if r.life[0] >= 0 || r.returned != nil {
		t.Error("a region has pipes before any hand-over")
	}
	fds, err := r.Descriptors()
	check(t, err)
	defer fdpass.CloseAll(fds)
	for _, fd := range fds[returnFD:] {
		if size, err := unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0); size != os.Getpagesize() {
			t.Errorf("a pipe is charged %d bytes, want a page: %v", size, err)
		}
	}
}

func TestCacheBoundsItsBytes(t *testing.T) {
	cache := mappingCache{byID: map[regionID]*cachedMapping{}}
	for inode := range uint64(4) {
		region, err := shm.Create("untouched", MaxSize)
		check(t, err)
		defer region.Close()
		b, err := newBorrowed(region)
		check(t, err)
		defer b.Release()
		readEnd, writeEnd, err := newPipe()
		check(t, err)
		defer unix.Close(writeEnd)
		cache.add(regionID{inode: inode}, b, readEnd)
	}
	cache.mu.Lock()
	defer cache.mu.Unlock()
	if cache.bytes != maxCachedBytes {
		t.Errorf("%d bytes are cached, want %d", cache.bytes, maxCachedBytes)
	}
}
