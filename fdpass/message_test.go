//go:build linux

package fdpass_test

import (
	"io"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
)

func TestFullMessage(t *testing.T) {
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := socketPair(t, sockType)
		check(t, unix.SetsockoptInt(b, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)) // takes room beside the descriptors
		_, sent := numberedFiles(t, fdpass.MaxPerMessage+1)
		wantErr(t, fdpass.SendMessage(a, []byte("x"), sent), fdpass.ErrTooLarge)
		if fdpass.SendMessage(a, nil, sent[:1]) == nil {
			t.Error("an empty message was sent")
		}
		check(t, fdpass.SendMessage(a, []byte("hello"), sent[:fdpass.MaxPerMessage]))

		buf := make([]byte, 16)
		n, fds, err := fdpass.ReceiveMessage(b, buf)
		check(t, err)
		defer fdpass.CloseAll(fds)
		if string(buf[:n]) != "hello" || len(fds) != fdpass.MaxPerMessage {
			t.Fatalf("got %q and %d descriptors", buf[:n], len(fds))
		}
		for i, fd := range fds {
			checkNumbered(t, fd, i)
		}
	})
}

func TestMessagesNeverBlock(t *testing.T) {
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := socketPair(t, sockType)
		buf := make([]byte, 1024)
		_, _, err := fdpass.ReceiveMessage(a, buf)
		wantErr(t, err, unix.EAGAIN)
		for err = nil; err == nil; {
			err = fdpass.SendMessage(a, buf, nil)
		}
		wantErr(t, err, unix.EAGAIN)

		check(t, unix.Shutdown(b, unix.SHUT_RDWR))
		wantErr(t, fdpass.SendMessage(a, buf, nil), unix.EPIPE)
		_, _, err = fdpass.ReceiveMessage(a, buf)
		wantErr(t, err, io.EOF)
	})
}

func TestMessageLongerThanItsRoom(t *testing.T) {
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := socketPair(t, sockType)
		if sockType == unix.SOCK_STREAM {
			check(t, unix.SetsockoptInt(a, unix.SOL_SOCKET, unix.SO_SNDBUF, 4096))
			wantErr(t, fdpass.SendMessage(a, make([]byte, 1<<20), nil), io.ErrShortWrite)
			return
		}
		_, sent := numberedFiles(t, 3)
		check(t, fdpass.SendMessage(a, []byte("too long"), sent))
		_, _, err := fdpass.ReceiveMessage(b, make([]byte, 3))
		wantErr(t, err, fdpass.ErrTooLarge)
	})
}

func TestMessageAtTheDescriptorLimit(t *testing.T) {
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := socketPair(t, sockType)
		_, sent := numberedFiles(t, 50)
		check(t, fdpass.SendMessage(a, []byte("kept"), sent))
		nearlyOutOfDescriptors(t, func() {
			buf := make([]byte, 16)
			n, fds, err := fdpass.ReceiveMessage(b, buf)
			wantErr(t, err, fdpass.ErrTruncated)
			if string(buf[:n]) != "kept" || fds != nil {
				t.Errorf("got %q and %v", buf[:n], fds)
			}
		})
	})
}
