//go:build linux

package faults

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/bindertest"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/internal/lingertest"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/tests/internal/rawpeer"
)

// plant leaves in s the last copies of a lingering socket and of a pipe on either side of it. It returns a
// function that waits until both pipes are closed: in whatever order they go, one is behind the socket.
func plant(t *testing.T, s *rawpeer.Socket) (allClosed func()) { return plantIn(t, s, 1) }

// plantIn is plant with a packet of the given length.
func plantIn(t *testing.T, s *rawpeer.Socket, length int) (allClosed func()) {
	first, before, err1 := os.Pipe()
	last, after, err2 := os.Pipe()
	check(t, errors.Join(err1, err2))
	fd := lingertest.Socket(t)
	s.Send(make([]byte, length), int(before.Fd()), fd, int(after.Fd()))
	check(t, errors.Join(before.Close(), unix.Close(fd), after.Close()))
	return func() {
		t.Helper()
		awaitHangUp(t, first)
		awaitHangUp(t, last)
	}
}

const planted = 3

func TestALingeringSocketOnALaneHoldsNothingUp(t *testing.T) {
	breaksWith := func(x rawpeer.Extras) func(*testing.T, *duel) {
		return func(t *testing.T, d *duel) {
			defer plant(t, d.lane.Files)()
			d.breaks(func(head wire.LaneRecord) { d.lane.WriteRich(head, x, nil) })
		}
	}
	bothEnds(t, host.Config{}, map[string]func(*testing.T, *duel){
		"unread": func(t *testing.T, d *duel) {
			defer plant(t, d.lane.Files)()
			check(t, d.tradeWith(rawpeer.Extras{Files: planted}))
		},
		"in a void record": func(t *testing.T, d *duel) {
			defer plant(t, d.lane.Files)()
			d.void(rawpeer.Extras{Files: planted})
			check(t, d.tradeWith(rawpeer.Extras{}))
		},
		"surplus":     breaksWith(rawpeer.Extras{Files: 1}),
		"as a region": breaksWith(rawpeer.Extras{Files: 1, Loans: []wire.LaneLoan{freshLoan, freshLoan}}),
		"left in the sockets": func(t *testing.T, d *duel) {
			defer plant(t, d.lane.Files)()
			defer plant(t, d.lane.Notices)()
			d.end()
		},
		"with a notice": func(t *testing.T, d *duel) {
			defer plant(t, d.lane.Notices)()
			check(t, d.tradeWith(lend(region(t)))) // so that it listens
		},
		"with a notice that is too long": func(t *testing.T, d *duel) {
			defer plantIn(t, d.lane.Notices, 1000)()
			check(t, d.tradeWith(lend(region(t))))
		},
		"behind what looks like the end of the notices": func(t *testing.T, d *duel) {
			d.lane.Notices.SendEmpty()
			defer plant(t, d.lane.Notices)()
			check(t, d.tradeWith(lend(region(t))))
			d.end()
		},
	})
}

func TestALingeringSocketInABadPacketDoesNotHoldUpTheBroker(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{}, bindertest.SeparateBroker())
	for _, length := range []int{1, 1000} {
		p, _ := r.raw(t)
		r.Broker().Stop()
		allClosed := plantIn(t, p.Socket, length)
		r.Broker().Continue()
		p.AwaitHangUp()
		allClosed()
	}
}

func TestALingeringSocketInAHandshakeHoldsUpNoThread(t *testing.T) {
	r := newRig(t, bindertest.Brokered, host.Config{}, bindertest.SeparateBroker())
	for _, behind := range []bool{false, true} { // in the first packet, or unread behind it
		r.Broker().Stop()
		s := rawpeer.Dial(t, r.Socket())
		if behind {
			s.Send([]byte("no hello"))
		}
		allClosed := plant(t, s)
		r.Broker().Continue()
		allClosed()
	}
	r.Broker().Terminate()
}

func TestARefusedLingeringSocketTakesNoWorker(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	server, service := r.serve("single", "1")
	p := rawpeer.Connect(t, r.Socket())
	handle := p.Find("single")

	t.Run("as a file", func(t *testing.T) {
		refuser := p.Call(wire.Message{Target: handle, Code: refuserCode}).Objects[0].ID
		lane := p.MapLane(p.Next(wire.OpLaneOut))
		for p.Call(wire.Message{Target: refuser, Code: rawpeer.PingCode}); p.Next(wire.OpRoute).Target != refuser; {
		}
		defer plant(t, lane.Files)()
		lane.WriteRich(wire.LaneRecord{Handle: refuser, Code: closeCode}, rawpeer.Extras{Files: planted}, nil)
		_, payload := lane.Read()
		wantErr(t, failureIn(payload), binder.ErrFilesRefused)
	})
	t.Run("as a spilled parcel", func(t *testing.T) {
		fd := lingertest.Socket(t)
		name := must(os.Readlink(fmt.Sprint("/proc/self/fd/", fd)))(t)
		server.Stop()
		p.SendFiles(1, fd)
		fdpass.CloseAll([]int{fd})
		id := p.Start(wire.Message{Target: handle, Code: echoCode, Flags: wire.Spilled, Size: 4096, Token: 1, Files: 1})
		p.Call(wire.Message{Op: wire.OpSync})
		letsGo(t, os.Getpid(), name) // the broker's copy
		server.Continue()
		wantErr(t, failureIn(p.Payload(p.Answer(id))), binder.ErrProtocol)
	})
	check(t, echo(r.ctx, service, 0, 1))
}

// A handler that takes such a file takes the wait with it, and is then a slow handler like any other.
func TestAHandlerThatClosesALingeringSocketHoldsUpNoOtherCall(t *testing.T) {
	r := newRig(t, bindertest.Lanes, host.Config{})
	first := parcel.New()
	first.WriteFile(os.Stdin)
	defer first.Release()
	for name, code := range map[string]uint32{"read": closeCode, "echoed": bounceCode} {
		t.Run(name, func(t *testing.T) {
			p, service := r.raw(t)
			lane, fd := p.OpenLane(service), lingertest.Socket(t)
			lane.Files.Send([]byte{1}, fd)
			fdpass.CloseAll([]int{fd})
			lane.WriteRich(wire.LaneRecord{ID: 1, Handle: service, Code: code}, rawpeer.Extras{Files: 1}, first.Bytes())
			lane.Write(wire.LaneRecord{ID: 2, Handle: service, Code: echoCode}, nil)
			for head := (wire.LaneRecord{}); head.ID != 2; {
				head, _ = lane.Read()
			}
			check(t, echo(r.ctx, r.service, 0, 1))
		})
	}
}
