//go:build linux

package faults

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// forkOnly makes a child that holds all this process's descriptors until it has read from fd. It closes
// its outputs and its control socket, whose ends the test waits for.
//
//go:nosplit
//go:norace
func forkOnly(fd uintptr) syscall.Errno {
	pid, _, errno := syscall.RawSyscall6(unix.SYS_CLONE, uintptr(unix.SIGCHLD), 0, 0, 0, 0, 0)
	if errno != 0 || pid != 0 {
		return errno
	}
	for own := uintptr(1); own <= 3; own++ {
		_, _, _ = syscall.RawSyscall6(unix.SYS_CLOSE, own, 0, 0, 0, 0, 0)
	}
	for errno = syscall.EINTR; errno == syscall.EINTR; {
		_, _, errno = syscall.RawSyscall6(unix.SYS_READ, fd, 0, 1, 0, 0, 0)
	}
	_, _, errno = syscall.RawSyscall6(unix.SYS_EXIT_GROUP, 0, 0, 0, 0, 0, 0)
	return errno
}

const forkCode = binder.LastCall // forks a child that lives until the request's socket is closed

func serveForker(ctx context.Context, self *bindertest.Self, options ...binder.Option) error {
	s := &service{self: self, life: ctx}
	return self.Serve(ctx, "forker", binder.NewObject("faults.IForker", binder.HandlerFunc(
		func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
			if code != forkCode {
				return s.ServeBinder(ctx, code, req, reply)
			}
			leash := req.ReadFile()
			defer leash.Close()
			if errno := forkOnly(leash.Fd()); errno != 0 {
				return errno
			}
			return nil
		})), options...)
}

func init() {
	bindertest.Register("forker", func(ctx context.Context, self *bindertest.Self) error { return serveForker(ctx, self) })
	bindertest.Register("forking host", func(ctx context.Context, self *bindertest.Self) error {
		h, err := host.Start(ctx, host.Config{Socket: self.Args()[0]})
		if err != nil {
			return err
		}
		defer h.Close()
		return serveForker(ctx, self, binder.WithSocket(h.Socket()))
	})
	// It makes a listener, and gives it to whoever asks.
	bindertest.Register("launcher", func(ctx context.Context, self *bindertest.Self) error {
		return self.Serve(ctx, "launcher", binder.NewObject("faults.ILauncher", binder.HandlerFunc(
			func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
				l, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: self.Args()[0]})
				if err != nil {
					return err
				}
				l.SetUnlinkOnClose(false)
				defer l.Close()
				file, err := l.File()
				if err == nil {
					defer file.Close()
					reply.WriteFile(file)
				}
				return err
			})))
	})
}

func needPidfd(t *testing.T) {
	fd, err := unix.PidfdOpen(os.Getpid(), 0)
	if err != nil {
		t.Skipf("the kernel has no pidfd: %v", err)
	}
	fdpass.CloseAll([]int{fd})
}

// fork has o's process fork a child, which ends with the test.
func fork(ctx context.Context, t *testing.T, o *binder.Object) {
	needPidfd(t)
	ends := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))(t)
	check(t, unix.SetNonblock(ends[0], true))
	ours, theirs := os.NewFile(uintptr(ends[0]), "leash"), os.NewFile(uintptr(ends[1]), "leash")
	defer theirs.Close()
	t.Cleanup(func() {
		check(t, unix.Shutdown(ends[0], unix.SHUT_WR))
		awaitHangUp(t, ours)
	})
	check(t, call(ctx, o, forkCode, func(p *parcel.Parcel) { p.WriteFile(theirs) }))
}

func TestAProcessIsDeadThoughItsForkHoldsTheSocket(t *testing.T) {
	bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
		child := r.Start("forker")
		forker := r.warm(r.Service("forker"))
		fork(r.ctx, t, forker)
		blocked := later(func() error { return call(r.ctx, forker, blockCode, nil) })
		equal(t, "the service", child.Next(), "blocked")
		child.Kill()
		wantErr(t, <-blocked, binder.ErrDeadObject)
		watch.Becomes(t, "the name is free", "<nil>", func() string {
			return fmt.Sprint(servicemanager.New(r.Process()).Add(r.ctx, "forker", binder.NewObject("heir", nil)))
		})
		equal(t, "processes cut off", r.stats().CutOff, 0)
	})
}

func TestABrokerIsDeadThoughItsForkHoldsTheSockets(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	address := filepath.Join(t.TempDir(), "s")
	child := r.Start("forking host", bindertest.Args(address))
	proc := must(binder.Connect(r.ctx, binder.WithSocket(address)))(t)
	defer proc.Close()
	forker := r.get(proc, "forker")
	fork(r.ctx, t, forker)
	blocked := later(func() error { return call(r.ctx, forker, blockCode, nil) })
	equal(t, "the service", child.Next(), "blocked")
	child.Kill()
	wantErr(t, <-blocked, binder.ErrBrokerGone)
}

// The kernel names the maker of a listener as the peer of all who connect to it.
func TestTheEndOfABrokersLauncherIsNotItsDeath(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	address := filepath.Join(t.TempDir(), "s")
	launcher := r.Start("launcher", bindertest.Args(address))
	reply := must(r.Service("launcher").Transact(r.ctx, binder.FirstCall, nil))(t)
	file := reply.ReadFile()
	reply.Release()
	defer file.Close()
	launcher.Kill()

	listener := must(net.FileListener(file))(t).(*net.UnixListener)
	h := must(host.Start(r.ctx, host.Config{Listeners: []*net.UnixListener{listener}}))(t)
	defer h.Close()
	proc := must(h.Connect(r.ctx))(t)
	defer proc.Close()
	for range 100 {
		check(t, proc.ContextManager().Ping(r.ctx))
	}
}
