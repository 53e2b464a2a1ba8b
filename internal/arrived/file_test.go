//go:build linux

package arrived_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/parcel"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func has(f *os.File, command, flag int) (set bool) {
	must(0, must(f.SyscallConn()).Control(func(fd uintptr) { set = must(unix.FcntlInt(fd, command, 0))&flag != 0 }))
	return set
}

func closing(t *testing.T, f *os.File) *os.File {
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func socketPair(t *testing.T) (a, b *os.File) {
	fds := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
	return closing(t, os.NewFile(uintptr(fds[0]), "a")), closing(t, os.NewFile(uintptr(fds[1]), "b"))
}

// Each of the kinds is non-blocking, and has nothing to read.
var kinds = []struct {
	name             string
	open             func(*testing.T) *os.File
	blocks, ownFlags bool
}{
	{"pipe", func(t *testing.T) *os.File {
		r, w, err := os.Pipe()
		closing(t, must(w, err))
		return r
	}, true, true},
	{"named pipe", func(t *testing.T) *os.File {
		path := filepath.Join(t.TempDir(), "fifo")
		must(0, unix.Mkfifo(path, 0o600))
		return must(os.OpenFile(path, os.O_RDWR, 0))
	}, true, false},
	{"socket", func(t *testing.T) *os.File {
		a, _ := socketPair(t)
		return a
	}, true, false},
	{"terminal", func(t *testing.T) *os.File {
		f, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
		if err != nil {
			t.Skip("no terminal:", err)
		}
		return f
	}, true, false},
	{"eventfd", func(*testing.T) *os.File {
		return os.NewFile(uintptr(must(unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC))), "eventfd")
	}, false, false},
}

var ways = map[string]func(*testing.T, *os.File) *os.File{
	"parcel": func(_ *testing.T, f *os.File) *os.File {
		p := parcel.New()
		defer p.Release()
		p.WriteFile(f)
		return p.ReadFile()
	},
	"bundle": func(_ *testing.T, f *os.File) *os.File {
		p := parcel.New()
		defer p.Release()
		p.WriteBundle(parcel.Bundle{"f": f})
		b := p.ReadBundle()
		defer b.Close()
		return must(b.File("f"))
	},
	"fdpass": func(t *testing.T, f *os.File) *os.File {
		a, b := socketPair(t)
		from, to := must(net.FileConn(a)).(*net.UnixConn), must(net.FileConn(b)).(*net.UnixConn)
		defer from.Close()
		defer to.Close()
		must(0, fdpass.Send(t.Context(), from, nil, []*os.File{f}))
		_, files, err := fdpass.Receive(t.Context(), to)
		return must(files, err)[0]
	},
}

func TestFilesBehaveAsSent(t *testing.T) {
	for way, pass := range ways {
		for _, kind := range kinds {
			t.Run(fmt.Sprint(way, "/", kind.name), func(t *testing.T) {
				sent := closing(t, kind.open(t))
				f := closing(t, pass(t, sent))
				if !has(sent, unix.F_GETFL, unix.O_NONBLOCK) || !has(f, unix.F_GETFD, unix.FD_CLOEXEC) {
					t.Fatal("the sender's file is blocking, or the receiver's is not close-on-exec")
				}
				must(0, f.SetReadDeadline(time.Now().Add(time.Millisecond)))
				if _, err := f.Read(make([]byte, 8)); !errors.Is(err, os.ErrDeadlineExceeded) {
					t.Fatalf("Read under a deadline: %v", err)
				}

				second := pass(t, sent)
				time.AfterFunc(time.Millisecond, func() { _ = second.Close() })
				if _, err := second.Read(make([]byte, 8)); !errors.Is(err, os.ErrClosed) {
					t.Fatalf("Read during Close: %v", err)
				}

				f.Fd()
				if got := !has(f, unix.F_GETFL, unix.O_NONBLOCK); got != kind.blocks {
					t.Fatalf("blocking after Fd: %v, want %v", got, kind.blocks)
				}
				if kind.ownFlags && !has(sent, unix.F_GETFL, unix.O_NONBLOCK) {
					t.Fatal("the receiver's Fd has changed the sender's file")
				}
			})
		}
	}
}

func TestPipeKeepsItsModeAndEnds(t *testing.T) {
	var fds [2]int
	must(0, unix.Pipe2(fds[:], unix.O_NONBLOCK|unix.O_CLOEXEC|unix.O_DIRECT))
	r, w := closing(t, os.NewFile(uintptr(fds[0]), "r")), os.NewFile(uintptr(fds[1]), "w")
	f := ways["parcel"](t, w)
	must(f.WriteString("a"))
	must(f.WriteString("b"))
	must(0, errors.Join(f.Close(), w.Close()))
	last := closing(t, ways["parcel"](t, r)) // of a pipe that has no writer left
	for _, want := range []int{1, 1, 0} {
		if n, _ := last.Read(make([]byte, 8)); n != want {
			t.Fatalf("read a packet of %d bytes, want %d", n, want)
		}
	}
}
