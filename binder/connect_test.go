package binder_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
)

func init() {
	// A broker at the given address, which lets everyone in.
	bindertest.Register("open-broker", func(ctx context.Context, self *bindertest.Self) error {
		h, err := host.Start(ctx, host.Config{Socket: self.Args()[0], Connect: host.Who{Users: []string{"*"}}})
		if err != nil {
			return err
		}
		self.Ready()
		<-ctx.Done()
		return h.Close()
	})

	// A client that posts how connecting went, and then how asking for a report did.
	bindertest.Register("visitor", func(ctx context.Context, self *bindertest.Self) error {
		proc, err := self.Connect(ctx)
		if self.Post(fmt.Sprint("refused: ", errors.Is(err, binder.ErrRefused))); err == nil {
			_, err = proc.Report(ctx)
			self.Post(fmt.Sprint("denied: ", errors.Is(err, binder.ErrSecurity)))
		}
		return nil
	})
}

// shortTempDir is for the sockets of package net, whose paths have a low limit that $TMPDIR may exceed.
func shortTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("/tmp", "binder")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func listen(t *testing.T, path string) *net.UnixListener {
	listener, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: path})
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

// greetAsAnotherProgram answers the first connection to path with words that no broker sends.
func greetAsAnotherProgram(t *testing.T, path string) (answered func() error) {
	listener := listen(t, path)
	return async(t, func() error {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		_, err = conn.Write([]byte("220 ready\r\n"))
		return errors.Join(err, conn.Close())
	})
}

func TestDefaultSocket(t *testing.T) {
	t.Setenv(binder.SocketEnv, "@chosen")
	t.Setenv("XDG_RUNTIME_DIR", "/run/user/7")
	wantEqual(t, "with both variables", binder.DefaultSocket(), "@chosen")
	t.Setenv(binder.SocketEnv, "")
	wantEqual(t, "with a runtime directory", binder.DefaultSocket(), "/run/user/7/gobinder/binder.sock")
	t.Setenv("XDG_RUNTIME_DIR", "relative")
	wantEqual(t, "with neither", binder.DefaultSocket(), fmt.Sprintf("/tmp/gobinder-%d/binder.sock", os.Geteuid()))
}

func TestNoBrokerSaysHowToStartOne(t *testing.T) {
	dir := shortTempDir(t)
	stale := listen(t, filepath.Join(dir, "stale"))
	stale.SetUnlinkOnClose(false)
	must(t, stale.Close())
	for _, name := range []string{"missing", "stale"} {
		path := filepath.Join(dir, name)
		t.Setenv(binder.SocketEnv, path)
		_, err := binder.Connect(t.Context())
		wantOnly(t, err, binder.ErrNoBroker)
		wantErr(t, err, binder.ErrNoBroker, path, "binderd", binder.SocketEnv, "host.Start")
	}
}

func TestConnectToSomethingElse(t *testing.T) {
	path := filepath.Join(shortTempDir(t), "socket")
	answered := greetAsAnotherProgram(t, path)
	_, err := binder.Connect(t.Context(), binder.WithSocket(path))
	wantErr(t, err, binder.ErrRefused, "no broker")
	must(t, answered())

	// Now nothing answers at all.
	ctx, cancel := context.WithTimeout(t.Context(), shortDeadline)
	defer cancel()
	_, err = binder.Connect(ctx, binder.WithSocket(path))
	wantErr(t, err, context.DeadlineExceeded)
}

func TestBadOptions(t *testing.T) {
	socket := binder.WithSocket(bindertest.New(t).Socket())
	for want, option := range map[string]binder.Option{
		"binder: worker limit is 0, permitted: 1 or more":                                   binder.WithMaxWorkers(0),
		fmt.Sprint("binder: parcel size limit is 100, permitted: 1024 to ", parcel.MaxSize): binder.WithMaxParcelSize(100),
	} {
		_, err := binder.Connect(t.Context(), socket, option)
		wantEqual(t, "error", fmt.Sprint(err), want)
	}
}

func TestAnotherUsersBrokerIsDistrusted(t *testing.T) {
	sys, dir := bindertest.New(t), shortTempDir(t)
	must(t, os.Chmod(dir, 0o755))
	t.Setenv(binder.SocketEnv, "")
	t.Setenv("XDG_RUNTIME_DIR", dir)
	must(t, os.Mkdir(filepath.Join(dir, "gobinder"), 0o700))
	must(t, os.Chmod(filepath.Join(dir, "gobinder"), 0o777))
	squat := func(address string) string {
		sys.Start("open-broker", bindertest.Args(address), bindertest.AsUser(otherUser, otherGroup))
		return address
	}

	squat(binder.DefaultSocket())
	_, err := binder.Connect(t.Context())
	wantErr(t, err, binder.ErrRefused, fmt.Sprint("user ", otherUser))
	_, err = binder.Connect(t.Context(), binder.WithSocket(squat("@"+filepath.Base(dir))))
	wantErr(t, err, binder.ErrRefused, fmt.Sprint("user ", otherUser))

	// To name a path is to trust whoever can put a socket there.
	proc, err := binder.Connect(t.Context(), binder.WithSocket(squat(filepath.Join(dir, "gobinder", "named"))))
	must(t, err)
	must(t, errors.Join(proc.ContextManager().Ping(t.Context()), proc.Close()))
}

func TestWhatAnotherUserMayDo(t *testing.T) {
	stranger := bindertest.AsUser(otherUser, otherGroup)
	wantEqual(t, "by default", bindertest.New(t).Launch("visitor", stranger).Next(), "refused: true")
	admitted := bindertest.New(t, bindertest.AllowEveryone()).Launch("visitor", stranger)
	wantEqual(t, "when allowed", admitted.Next(), "refused: false")
	wantEqual(t, "a report", admitted.Next(), "denied: true")
}
