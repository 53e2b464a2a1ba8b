//go:build linux

package faults

import (
	"fmt"
	"io"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/driver"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/lingertest"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/shm"
	"github.com/gobinder/gobinder/tests/internal/watch"
)

// tracer returns a descriptor to send, and a function that waits until every copy of it is closed.
func tracer(t *testing.T) (fd int, allClosed func()) {
	read, write, err := os.Pipe()
	check(t, err)
	return int(write.Fd()), func() {
		t.Helper()
		check(t, write.Close())
		awaitHangUp(t, read)
	}
}

// awaitHangUp closes the read end of a pipe once it has no writer.
func awaitHangUp(t *testing.T, read *os.File) {
	t.Helper()
	defer read.Close()
	check(t, read.SetDeadline(time.Now().Add(watch.Patience)))
	must(io.ReadAll(read))(t)
}

func TestUnaskedDescriptorsAreBoundedAndClosed(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{PerProcess: driver.Quotas{Descriptors: 10}})
	r.bystander(t)
	fd, allClosed := tracer(t)
	p, service := r.raw(t)
	for token := range uint64(100) {
		p.SendFiles(1+token, fd, fd)
	}
	refused(t, p.Call(wire.Message{Target: service, Token: 100, Files: 2}), wire.QuotaExceeded|wire.Status(wire.Descriptors))
	equal(t, "descriptors kept", r.stats().Descriptors, 10)
	refused(t, p.Call(wire.Message{Target: service, Token: 1, Files: 3}), wire.NoResources)
	refused(t, p.Call(wire.Message{Target: service, Token: 999, Files: 1}), wire.NoResources)
	// A handler that does not read them does not keep them.
	equal(t, "the answer", p.Call(wire.Message{Target: service, Code: echoCode, Token: 2, Files: 2}).Op, wire.OpReply)
	p.Close()
	allClosed()
}

func TestASpilledParcelMustBeSealed(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, service := r.raw(t)
	writable, short := must(shm.Create("writable", 4096))(t), must(shm.Create("short", 8))(t)
	defer writable.Close()
	defer short.Close()
	check(t, short.SealWrites())
	for i, fd := range []int{writable.FD(), short.FD(), int(devNull(t).Fd())} {
		token := uint64(1 + i)
		p.SendFiles(token, fd)
		answer := p.Call(wire.Message{Target: service, Code: echoCode, Flags: wire.Spilled, Size: 4096, Token: token, Files: 1})
		wantErr(t, failureIn(p.Payload(answer)), binder.ErrProtocol)
	}
}

func TestALingeringSocketDoesNotHoldUpTheBroker(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{})
	p, _ := r.raw(t)
	fd := lingertest.Socket(t)
	after, allClosed := tracer(t)
	next := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))(t)
	check(t, fdpass.SendMessage(next[0], words, []int{after})) // goes when next[1] is closed, behind fd
	p.SendFiles(1, fd, next[1])
	fdpass.CloseAll([]int{fd, next[0], next[1]})
	refused(t, p.Call(wire.Message{Target: 99, Token: 1, Files: 2}), wire.BadHandle)
	check(t, echo(r.ctx, r.service, 0, 1))
	allClosed()
}

// limitDescriptors lets a process open only descriptors below n, until the returned function is called.
func limitDescriptors(t *testing.T, pid int, n uint64) (restore func()) {
	var old unix.Rlimit
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, nil, &old))
	check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: n, Max: old.Max}, nil))
	return func() { check(t, unix.Prlimit(pid, unix.RLIMIT_NOFILE, &old, nil)) }
}

// standardStreams is a limit that leaves no room. Any higher one could leave some later: a process
// closes descriptors after the call or the handshake that used them has returned to its peer.
const standardStreams = 3

// spare returns the descriptor that a broker gives up to tell a newcomer that it has no others.
func spare(t *testing.T, pid int) uint64 {
	for fd := uint64(standardStreams); fd < 100; fd++ {
		target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", pid, fd))
		info, _ := os.ReadFile(fmt.Sprintf("/proc/%d/fdinfo/%d", pid, fd))
		var position, flags int
		_, _ = fmt.Sscanf(string(info), "pos: %d\nflags: %o", &position, &flags)
		if target == os.DevNull && flags&unix.O_CLOEXEC != 0 { // and so not inherited
			return fd
		}
	}
	t.Fatal("the broker has no spare descriptor")
	return 0
}

func TestRunningOutOfDescriptorsFailsOneOperation(t *testing.T) {
	for _, victim := range []string{"broker", "receiver"} {
		t.Run(victim, func(t *testing.T) {
			bothRoutes(t, host.Config{}, func(t *testing.T, r *rig) {
				file := devNull(t)
				sendFile := func(req *parcel.Parcel) { req.WriteFile(file) }
				r.bystander(t)
				idle := r.Connect()
				pid := map[string]int{"broker": r.Broker().PID(), "receiver": r.server.PID()}[victim]
				spare := spare(t, r.Broker().PID())
				restore := limitDescriptors(t, pid, standardStreams)
				want := binder.ErrNoResources
				if victim == "broker" && r.route == bindertest.Lanes {
					want = nil // a lane carries all this without it
				}
				wantErr(t, call(r.ctx, r.service, echoCode, sendFile), want)
				wantErr(t, call(r.ctx, r.service, echoCode, withBytes(4<<20)), want)
				if victim == "broker" {
					wantErr(t, call(r.ctx, r.service, fileCode, nil), want)
					limitDescriptors(t, pid, spare+1)
					_, err := binder.Connect(r.ctx, binder.WithSocket(r.Socket()))
					wantErr(t, err, binder.ErrNoResources)
				}
				// This pair can get no lane now, which costs it nothing but speed.
				for n, service := uint32(0), r.get(idle, "service"); n < 20; n++ {
					check(t, echo(r.ctx, service, n, 100))
				}

				restore()
				check(t, call(r.ctx, r.service, echoCode, sendFile))
				check(t, call(r.ctx, r.find("service"), fileCode, nil))
			}, bindertest.SeparateBroker())
		})
	}
}
