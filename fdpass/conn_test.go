//go:build linux

package fdpass_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
)

func TestSendAndReceive(t *testing.T) {
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := connPair(t, sockType)
		check(t, a.SetWriteBuffer(1)) // the least that the kernel allows
		files, _ := numberedFiles(t, 2*fdpass.MaxPerMessage+1)
		payload := make([]byte, 1<<20+1)
		_, _ = rand.NewChaCha8([32]byte{}).Read(payload)
		messages := []struct{ bytes, files int }{{0, 0}, {0, 1}, {1, 0}, {4096, 253}, {4097, 254}, {len(payload), len(files)}}

		sent := make(chan error, 1)
		go func() {
			defer close(sent)
			defer a.Close()
			for _, m := range messages {
				if err := fdpass.Send(t.Context(), a, payload[:m.bytes], files[:m.files]); err != nil {
					sent <- err
					return
				}
			}
		}()
		for _, m := range messages {
			data, got, err := fdpass.Receive(t.Context(), b)
			check(t, err)
			if !bytes.Equal(data, payload[:m.bytes]) || len(got) != m.files {
				t.Fatalf("sent %+v, got %d bytes and %d files", m, len(data), len(got))
			}
			for i, f := range got {
				checkNumbered(t, int(f.Fd()), i)
			}
			closeFiles(got)
		}
		check(t, <-sent)
		_, _, err := fdpass.Receive(t.Context(), b)
		wantErr(t, err, io.EOF)
	})
}

// checkUsable fails unless a message still gets from a to b.
func checkUsable(t *testing.T, a, b *net.UnixConn) {
	t.Helper()
	check(t, fdpass.Send(t.Context(), a, []byte("next"), nil))
	if data, _, err := fdpass.Receive(t.Context(), b); string(data) != "next" {
		t.Fatalf("got %q, %v", data, err)
	}
}

func TestReceiveAtTheDescriptorLimit(t *testing.T) {
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := connPair(t, sockType)
		files, _ := numberedFiles(t, 300)
		check(t, fdpass.Send(t.Context(), a, []byte("kept"), files))
		nearlyOutOfDescriptors(t, func() {
			data, got, err := fdpass.Receive(t.Context(), b)
			wantErr(t, err, fdpass.ErrTruncated)
			if string(data) != "kept" || got != nil {
				t.Errorf("got %q and %d files", data, len(got))
			}
		})
		checkUsable(t, a, b)
	})
}

func TestSendRefusesBeforeSending(t *testing.T) {
	a, b := connPair(t, unix.SOCK_STREAM)
	wantErr(t, fdpass.Send(t.Context(), a, make([]byte, fdpass.MaxBytes+1), nil), fdpass.ErrTooLarge)
	wantErr(t, fdpass.Send(t.Context(), a, nil, make([]*os.File, fdpass.MaxFiles+1)), fdpass.ErrTooLarge)
	closed, _ := numberedFiles(t, 1)
	closeFiles(closed)
	for _, files := range [][]*os.File{closed, {nil}} {
		if err := fdpass.Send(t.Context(), a, nil, files); err == nil || !strings.Contains(err.Error(), "file 0") {
			t.Errorf("got %v, want file 0 named", err)
		}
	}
	checkUsable(t, a, b)
}

func TestContextInterrupts(t *testing.T) {
	soon := func(t *testing.T) context.Context {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		t.Cleanup(cancel)
		return ctx
	}
	eachSocketType(t, func(t *testing.T, sockType int) {
		a, b := connPair(t, sockType)
		_, _, err := fdpass.Receive(soon(t), b)
		wantErr(t, err, context.DeadlineExceeded)
		checkUsable(t, a, b)

		// Reading one header shows that the Send has begun, and the rest cannot fit.
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			defer cancel()
			_, _ = b.Read(make([]byte, 8))
		}()
		wantErr(t, fdpass.Send(ctx, a, make([]byte, fdpass.MaxBytes), nil), context.Canceled)
		wantErr(t, fdpass.Send(t.Context(), a, nil, nil), net.ErrClosed)
	})
}

func TestReceiveFromAFaultyPeer(t *testing.T) {
	type part struct {
		data []byte
		fds  int
	}
	header := func(size, files uint32) []byte {
		return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(nil, size), files)
	}
	eachSocketType(t, func(t *testing.T, sockType int) {
		_, fds := numberedFiles(t, 3)
		for want, parts := range map[string][]part{
			"4294967295 bytes, the limit":    {{header(1<<32-1, 0), 0}},
			"16385 files, the limit":         {{header(0, fdpass.MaxFiles+1), 0}},
			"1 descriptors where 0 were due": {{header(0, 0), 1}},
			"3 descriptors where 2 were due": {{header(0, 2), 0}, {[]byte{0}, 3}},
			"1 descriptors but announced 2":  {{header(0, 2), 0}, {[]byte{0}, 1}},
			"closed inside a message":        {{header(5, 2), 0}, {[]byte{0}, 2}},
		} {
			a, b := connPair(t, sockType)
			for _, p := range parts {
				_, _, err := a.WriteMsgUnix(p.data, unix.UnixRights(fds[:p.fds]...), nil)
				check(t, err)
			}
			check(t, a.Close())
			if _, _, err := fdpass.Receive(t.Context(), b); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}
