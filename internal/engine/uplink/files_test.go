//go:build linux

package uplink

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gobinder/gobinder/fdpass"
	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/internal/engine/fault"
	"github.com/gobinder/gobinder/internal/wire"
)

func TestSendersToAFullSocketLeaveWithTheirContexts(t *testing.T) {
	l := newLink(t)
	fds := []int{int(File(t).Fd())}
	for fdpass.SendMessage(l.socket.fd, make([]byte, 4096), nil) == nil {
	}
	synctest.Test(t, func(t *testing.T) {
		l.socket.turn = make(chan struct{}, 1) // of the bubble
		send := func(timeout time.Duration) <-chan error {
			defer synctest.Wait() // which returns only if the sender waits on no thread and no mutex
			return Go(func() error {
				ctx, cancel := context.WithTimeout(t.Context(), timeout)
				defer cancel()
				return l.SendFiles(ctx, new(wire.Message), fds)
			})
		}
		first, second, third := send(time.Second), send(time.Millisecond), send(time.Minute)
		WantErr(t, <-second, context.DeadlineExceeded)
		Equal(t, "the first has left", len(first), 0)
		WantErr(t, <-first, context.DeadlineExceeded)
		l.Stop(fault.ErrClosed)
		WantErr(t, <-third, fault.ErrClosed)
	})
}

func TestTheBrokerIsToldOfDescriptorsThatNoParcelWillClaim(t *testing.T) {
	l := newLink(t)
	fds := append(slices.Repeat([]int{int(File(t).Fd())}, fdpass.MaxPerMessage), -1)
	var m wire.Message
	WantErr(t, l.SendFiles(t.Context(), &m, fds), fault.ErrNoResources)
	Equal(t, "message", l.read()[0], wire.Message{Op: wire.OpDropFiles, Token: m.Token, Files: fdpass.MaxPerMessage})
}

func TestLostDescriptorsFailOneMessage(t *testing.T) {
	l := newLink(t)
	fd := int(File(t).Fd())
	for _, token := range []uint64{1, 2, 3, 3, 5} {
		Check(t, fdpass.SendMessage(l.broker, wire.Bytes(&wire.FilePacket{Token: token}), []int{fd}))
	}
	for _, test := range []struct {
		token uint64
		files uint32
		want  error
	}{{2, 2, fault.ErrNoResources}, {3, 2, nil}, {4, 1, fault.ErrNoResources}} {
		fds, err := l.ReceiveFiles(&wire.Message{Token: test.token, Files: test.files})
		fdpass.CloseAll(fds)
		WantErr(t, err, test.want)
	}
}
