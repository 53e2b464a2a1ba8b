//go:build linux

package blob_test

import (
	"bytes"
	"context"
	"os/exec"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/shm"
)

// whileForking repeats work until some children have been started with a real fork.
func whileForking(t *testing.T, work func()) {
	fork := func() error {
		child := exec.Command("true")
		child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
		return child.Run()
	}
	if err := fork(); err != nil {
		t.Skip("cannot start a child in a user namespace:", err)
	}
	forking, done := context.WithCancel(context.Background())
	defer func() { <-forking.Done() }()
	go func() {
		defer done()
		for range 100 {
			if err := fork(); err != nil {
				t.Error(err)
			}
		}
	}()
	for forking.Err() == nil {
		work()
	}
}

func TestSealingWhileChildrenFork(t *testing.T) {
	t.Run("blob", func(t *testing.T) {
		r := startPeer(t, bindertest.New(t), "peer")
		whileForking(t, func() {
			b, err := blob.New(large)
			check(t, err)
			defer b.Release()
			fill(b, 1)
			r.call(doDrop, b).Release()
		})
	})
	t.Run("region", func(t *testing.T) {
		whileForking(t, func() {
			region, err := shm.Create("forked", large)
			check(t, err)
			defer region.Close()
			mapping, err := region.Map(shm.ReadWrite)
			check(t, err)
			mapping.Bytes()[0] = 1
			check(t, mapping.Retire())
			check(t, region.SealWrites())
		})
	})
}

func TestSealingWhileTheKernelHoldsPages(t *testing.T) {
	noLeaks(t)
	b, err := blob.New(large)
	check(t, err)
	defer b.Release()
	fill(b, 1)
	var ends [2]int
	check(t, unix.Pipe2(ends[:], unix.O_CLOEXEC))
	defer fdpass.CloseAll(ends[:])
	if _, err := unix.Vmsplice(ends[1], []unix.Iovec{{Base: &b.View()[0], Len: 1}}, 0); err != nil {
		t.Skip("cannot vmsplice:", err)
	}
	if got := pass(t, b, 0); got.Kind() != blob.Immutable || !holdsOnly(got.View(), 1) {
		t.Error("the blob arrived wrong")
	}
}

func TestCopiedBlobIsMappedOnlyWhenViewed(t *testing.T) {
	noLeaks(t)
	before := mapped(t, "self", "blob")
	b, err := blob.From(bytes.Repeat([]byte{1}, large))
	check(t, err)
	defer b.Release()
	got, copied := pass(t, b, 0), make([]byte, large)
	_, err = got.ReadAt(copied, 0)
	check(t, err)
	if n := mapped(t, "self", "blob") - before; n > 0 || !holdsOnly(copied, 1) {
		t.Errorf("ReadAt gave wrong bytes, or made %d mappings", n)
	}

	if !holdsOnly(b.View(), 1) {
		t.Error("the maker's first view, after sending, is wrong")
	}
	fill(b, 2)
	if !holdsOnly(got.View(), 1) {
		t.Error("the receiver sees the maker's later write")
	}
}

func TestCopiedBlobCanBeChangedBeforeSending(t *testing.T) {
	noLeaks(t)
	b, err := blob.From(make([]byte, large))
	check(t, err)
	defer b.Release()
	fill(b, 1)
	if !holdsOnly(pass(t, b, 0).View(), 1) {
		t.Error("the write was lost")
	}
}
