//go:build linux

package host_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
)

func init() {
	bindertest.Register("private-host", func(ctx context.Context, self *bindertest.Self) error {
		h, err := host.Start(ctx, host.Config{})
		if err != nil {
			return err
		}
		self.Post(h.Socket())
		<-ctx.Done()
		return h.Close()
	})

	// A server like the README's. Its oneway calls wait for the host's end, and it posts how many ran.
	bindertest.Register("until-done", func(ctx context.Context, self *bindertest.Self) error {
		proc, err := binder.Connect(ctx)
		if err != nil {
			return err
		}
		var ran atomic.Int32
		err = servicemanager.New(proc).Add(ctx, "slow", binder.NewObject("test.ISlow", binder.HandlerFunc(
			func(context.Context, uint32, *parcel.Parcel, *parcel.Parcel) error {
				<-proc.ContextManager().Dead()
				runtime.Gosched() // lets a main that is free to exit do so
				ran.Add(1)
				return nil
			})))
		if self.Ready(); err == nil {
			<-proc.Done()
			self.Post(fmt.Sprint(ran.Load()))
		}
		return err
	})
}

func wantHostGone(t *testing.T, err error) {
	t.Helper()
	if wantText(t, err, "private host"); !errors.Is(err, binder.ErrBrokerGone) || !errors.Is(err, binder.ErrClosed) {
		t.Errorf("%v should match ErrBrokerGone and ErrClosed", err)
	}
}

func TestAKilledPrivateHostEndsItsConnections(t *testing.T) {
	ctx, sys := within(t), bindertest.New(t)
	private := sys.Launch("private-host")
	address := private.Next()
	server := sys.Start("until-done", bindertest.Env(binder.SocketEnv+"="+address))
	proc := sys.Connect(binder.WithSocket(address))
	services := servicemanager.New(proc)

	events := make(chan error, 3)
	binding := must(services.Bind("slow", servicemanager.BindHooks{
		Connected:    func(*binder.Object) { events <- nil },
		Disconnected: func() { events <- io.EOF },
		Failed:       func(err error) { events <- err },
	}))(t)
	check(t, <-events)
	for _, err := range services.Watch(ctx, "slow") {
		if private.Kill(); err != nil {
			wantHostGone(t, err)
		}
	}
	check(t, server.Wait())
	if err := <-events; !errors.Is(err, io.EOF) {
		t.Errorf("the binding heard %v before it was disconnected", err)
	}
	wantHostGone(t, <-events)
	_, err := binding.Object(ctx)
	wantHostGone(t, err)
	<-proc.Done()
	wantHostGone(t, proc.Reconnect(ctx))

	// A latecomer that has inherited the address neither waits, nor trusts who has taken it.
	_, err = binder.Connect(ctx, binder.WithSocket(address), binder.WithWaitForBroker())
	wantText(t, err, "private host has ended")
	_, err = host.Start(ctx, host.Config{Socket: address})
	wantText(t, err, "never used again")
	defer must(net.Listen("unixpacket", address))(t).Close()
	for _, opts := range [][]bindertest.ChildOption{nil, {bindertest.InPIDNamespace()}} {
		if opts != nil && !havePidfs() {
			break
		}
		late := sys.Launch("until-done", append(opts, bindertest.Env(binder.SocketEnv+"="+address))...)
		wantText(t, late.Wait(), "another process listens there")
	}
}

// havePidfs reports whether the kernel can tell processes apart across PID namespaces.
func havePidfs() bool {
	fd, err := unix.PidfdOpen(os.Getpid(), 0)
	defer unix.Close(fd)
	var fs unix.Statfs_t
	return err == nil && unix.Fstatfs(fd, &fs) == nil && fs.Type == unix.PID_FS_MAGIC
}

func TestAServerRunsWhatItAcceptedFromAClosedPrivateHost(t *testing.T) {
	for _, lanes := range []driver.Lanes{{Disabled: true}, {After: 1}} {
		ctx, sys := within(t), bindertest.New(t)
		h := start(t, host.Config{Lanes: lanes})
		server := sys.Start("until-done", bindertest.Env(binder.SocketEnv+"="+h.Socket()))
		proc := connect(t, h)
		slow := must(servicemanager.New(proc).Get(ctx, "slow"))(t)
		const sent = 2000 // more than a ring holds
		for range sent {
			check(t, slow.Send(ctx, binder.FirstCall, nil))
		}
		check(t, h.Close())
		if got := server.Next(); got != fmt.Sprint(sent) {
			t.Errorf("%s of %d calls ran", got, sent)
		}
		<-proc.Done()
	}
}

func TestAFixedHostsConnectionsWaitForTheNext(t *testing.T) {
	ctx, config := within(t), host.Config{Socket: "@gobinder-" + rand.Text()}
	h := start(t, config)
	proc := connect(t, h)
	check(t, h.Close())
	<-proc.ContextManager().Dead()
	start(t, config)
	check(t, proc.Reconnect(ctx))
	check(t, proc.ContextManager().Ping(ctx))
}
