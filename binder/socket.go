package binder

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/wire"
)

// socketRetryMillis is how often a sender whose socket is full looks at its context.
const socketRetryMillis = 10

// socket carries descriptors to and from the broker, always ahead of the message that names them.
type socket struct {
	lease
	fd        int
	lastToken atomic.Uint64
	early     filePacket // read too soon; only the dispatcher uses it
}

type filePacket struct {
	wire.FilePacket
	fds []int
}

// sendFiles sends duplicates of fds and fills in m's Token and Files.
func (s *session) sendFiles(ctx context.Context, m *wire.Message, fds []int) error {
	if !s.socket.tryHold() {
		return s.failure()
	}
	defer s.socket.release()
	packet := wire.FilePacket{Token: s.socket.lastToken.Add(1)}
	m.Token, m.Files = packet.Token, 0
	for chunk := range slices.Chunk(fds, fdpass.MaxPerMessage) {
		err := fdpass.SendMessage(s.socket.fd, wire.Bytes(&packet), chunk)
		for errors.Is(err, unix.EAGAIN) {
			if err = ctx.Err(); err == nil {
				_, _ = unix.Poll([]unix.PollFd{{Fd: int32(s.socket.fd), Events: unix.POLLOUT}}, socketRetryMillis)
				err = fdpass.SendMessage(s.socket.fd, wire.Bytes(&packet), chunk)
			}
		}
		switch {
		case err == nil:
			m.Files += uint32(len(chunk))
			continue
		case errors.Is(err, unix.EPIPE), errors.Is(err, unix.ECONNRESET):
			s.stop(ErrBrokerGone)
			return s.failure()
		case ctx.Err() == nil:
			err = fmt.Errorf("%w: sending descriptors: %w", ErrNoResources, err)
		}
		if m.Files > 0 {
			s.post(&wire.Message{Op: wire.OpDropFiles, Token: m.Token, Files: m.Files}, nil)
		}
		return err
	}
	return nil
}

// receiveFiles returns the descriptors of m. If any is missing, because this process or the broker
// is at its limit, it returns none.
func (k *socket) receiveFiles(m *wire.Message) ([]int, error) {
	var fds []int
	for len(fds) < int(m.Files) && (k.early.Token != 0 || k.read()) && k.early.Token <= m.Token {
		if k.early.Token == m.Token {
			fds = append(fds, k.early.fds...)
		} else {
			fdpass.CloseAll(k.early.fds)
		}
		k.early = filePacket{}
	}
	if len(fds) != int(m.Files) {
		fdpass.CloseAll(fds)
		return nil, fmt.Errorf("%w: %d descriptors were lost on arrival (too many open files?)", ErrNoResources, m.Files)
	}
	return fds, nil
}

func (k *socket) read() bool {
	for {
		var err error
		_, k.early.fds, err = fdpass.ReceiveMessage(k.fd, wire.Bytes(&k.early.FilePacket))
		if !errors.Is(err, unix.ECONNRESET) { // reported once, ahead of what is still queued
			return err == nil || errors.Is(err, fdpass.ErrTruncated)
		}
	}
}
