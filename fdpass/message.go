// Package fdpass passes descriptors over Unix sockets and tells who is at the other end.
//
// [Send] and [Receive] carry bytes and thousands of files over a [net.UnixConn]. [SendMessage] and
// [ReceiveMessage] are the single system calls beneath them, for programs with their own event
// loop. Both work on stream and sequenced-packet sockets. Every descriptor arrives close-on-exec,
// and a receive that fails leaves none open.
package fdpass

import (
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// MaxPerMessage is the most descriptors that the kernel takes in one message.
const MaxPerMessage = 253

var (
	// ErrTruncated means that the bytes arrived but not all their descriptors, most likely because
	// this process is at its limit of open files. The socket is still usable.
	ErrTruncated = errors.New("fdpass: descriptors lost on arrival (too many open files?)")
	// ErrTooLarge means that a message has more bytes or descriptors than there is room for.
	ErrTooLarge = errors.New("fdpass: message too large")

	// An empty message cannot be told from the end of the connection.
	errEmpty = errors.New("fdpass: a message needs at least 1 byte, got 0")
)

// SendMessage sends data, which may not be empty, and duplicates of fds, without blocking or raising
// SIGPIPE. It returns [unix.EAGAIN] if the socket is full. A stream socket may take the descriptors
// with only part of the data, which is reported as [io.ErrShortWrite].
func SendMessage(sock int, data []byte, fds []int) error {
	if !linux.Present {
		return linux.Needed("fdpass: sending")
	}
	n, err := sendSome(sock, data, fds)
	if err == nil && n < len(data) {
		return fmt.Errorf("fdpass: sent %d of %d bytes: %w", n, len(data), io.ErrShortWrite)
	}
	return err
}

func sendSome(sock int, data []byte, fds []int) (int, error) {
	if len(data) == 0 {
		return 0, errEmpty
	}
	if len(fds) > MaxPerMessage {
		return 0, fmt.Errorf("%w: %d descriptors, the limit is %d", ErrTooLarge, len(fds), MaxPerMessage)
	}
	var control []byte
	if len(fds) > 0 {
		control = unix.UnixRights(fds...)
	}
	for {
		n, err := unix.SendmsgN(sock, data, control, nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
		if !errors.Is(err, unix.EINTR) {
			return n, callError("sendmsg", err)
		}
	}
}

// controlSize holds the most descriptors, and the credentials that SO_PASSCRED puts before them.
const controlSize = 2*unix.SizeofCmsghdr + 4*MaxPerMessage + linux.SizeofUcred + 16

// ReceiveMessage receives one message into data without blocking. The caller owns fds.
//
// It returns [unix.EAGAIN] if nothing is waiting and [io.EOF] once the peer has closed. With
// [ErrTruncated], and with [ErrTooLarge] for a packet longer than data, the message is consumed,
// data[:n] is valid, and whatever descriptors came are closed.
func ReceiveMessage(sock int, data []byte) (n int, fds []int, err error) {
	return ReceiveMessageFunc(sock, data, CloseAll)
}

// ReceiveMessageFunc is [ReceiveMessage] that gives discard the descriptors of a message that fails. It is
// for a caller that must not wait, since a peer can make closing one take as long as it likes.
func ReceiveMessageFunc(sock int, data []byte, discard func(fds []int)) (n int, fds []int, err error) {
	if !linux.Present {
		return 0, nil, linux.Needed("fdpass: receiving")
	}
	if len(data) == 0 {
		return 0, nil, errEmpty
	}
	var control [controlSize]byte
	var controlLen, flags int
	for {
		n, controlLen, flags, _, err = unix.Recvmsg(sock, data, control[:], unix.MSG_DONTWAIT|linux.MSG_CMSG_CLOEXEC)
		if !errors.Is(err, unix.EINTR) {
			break
		}
	}
	if err != nil {
		return 0, nil, callError("recvmsg", err)
	}
	fds = rights(control[:controlLen])
	switch {
	case n == 0:
		err = io.EOF
	case flags&unix.MSG_TRUNC != 0:
		err = fmt.Errorf("%w: a packet is longer than the buffer of %d bytes", ErrTooLarge, len(data))
	case flags&unix.MSG_CTRUNC != 0:
		err = ErrTruncated
	default:
		return n, fds, nil
	}
	discard(fds)
	return n, nil, err
}

// rights returns the descriptors in control messages that the kernel wrote.
func rights(control []byte) (fds []int) {
	for len(control) >= unix.SizeofCmsghdr {
		header, body, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if some, err := unix.ParseUnixRights(&unix.SocketControlMessage{Header: header, Data: body}); err == nil {
			fds = append(fds, some...)
		}
		control = rest
	}
	return fds
}

// callError leaves EAGAIN bare: an event loop meets it all the time, and wrapping allocates.
func callError(call string, err error) error {
	if err == nil || errors.Is(err, unix.EAGAIN) {
		return err
	}
	return fmt.Errorf("fdpass: %w", os.NewSyscallError(call, err))
}

// CloseAll closes every descriptor in fds, skipping negative ones.
func CloseAll(fds []int) {
	for _, fd := range fds {
		if fd >= 0 {
			_ = unix.Close(fd) // Linux frees the descriptor even when close reports an error
		}
	}
}
