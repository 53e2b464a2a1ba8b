package dropped_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/parcel"
)

const output = 1 << 20 // more than a pipe holds

// fillFromChild makes f the standard output of a child, and closes it.
func fillFromChild(f *os.File) error {
	defer f.Close()
	cmd := exec.Command("head", "-c", strconv.Itoa(output), "/dev/zero")
	cmd.Stdout = f
	if err := cmd.Start(); err != nil {
		return err
	}
	return errors.Join(wantBlocking(f, true), cmd.Wait())
}

func wantBlocking(f *os.File, want bool) (err error) {
	check(must(f.SyscallConn()).Control(func(fd uintptr) {
		if got := must(unix.FcntlInt(fd, unix.F_GETFL, 0))&unix.O_NONBLOCK == 0; got != want {
			err = fmt.Errorf("%s is blocking: %v, want %v", f.Name(), got, want)
		}
	}))
	return err
}

func TestPipeAsStandardOutput(t *testing.T) {
	test := func(t *testing.T, to *binder.Object) {
		r, w, err := os.Pipe()
		check(err)
		defer r.Close()
		got := make(chan int64)
		go func() { got <- must(io.Copy(io.Discard, r)) }()
		c := client{ctx: t.Context(), server: to}
		err = c.call(1, greet, func(p *parcel.Parcel) { p.WriteFile(w) }, nil)
		if err, n := errors.Join(err, wantBlocking(w, false), w.Close()), <-got; err != nil || n != output {
			t.Fatalf("got %d bytes of %d, and %v", n, output, err)
		}
	}
	t.Run("local", func(t *testing.T) { test(t, binder.NewObject("test.IServer", new(server))) })
	onEachRoute(t, func(t *testing.T, sys *bindertest.System) { test(t, sys.Service("server")) })
}
