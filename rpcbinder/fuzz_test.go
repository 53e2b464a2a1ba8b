package rpcbinder

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
)

// FuzzReader gives a server whatever follows a correct set-up. It must end the session, and free all of it, once the
// client has gone.
func FuzzReader(f *testing.F) {
	for _, seed := range [][]byte{
		rawCall(3, codeEcho, rawArgs(4, 7)), rawCall(3, codeRepeat, rawArgs(1, 1, 0, 12)), rawCall(3, codeRepeat, rawArgs(1, 3, 0, 12), 28),
		slices.Concat(rawCall(3, codeNest, rawArgs(1, 1, 0, 12, 1), 28), rawRelease(1, 1), rawCall(3, rawPing, nil), rawReply(0, words(0, 0))),
		slices.Concat(rawOneway(3, codeNote, 1, rawArgs(1)), rawOneway(3, codeNote, 0, rawArgs(0)), rawRelease(3, 1)),
		slices.Concat(rawCall(0, 0x5f474f42, words(1<<20)), patched(rawCall(3, codeFail, rawArgs(1), 0), 52, 4)),
		rawCall(3, 99, words(4, 28, 1, 'x', 1, 1, 0, 12, 0), 16), rawCall(3, 0x5f444d50, words(2, 0, 0), 0),
	} {
		f.Add(false, seed)
		f.Add(true, seed)
	}
	f.Fuzz(func(t *testing.T, second bool, input []byte) {
		d := newDesk()
		d.quit = func() {}
		root := object(func(ctx context.Context, code uint32, req, reply *parcel.Parcel) error {
			if code == codeNotes || code > codeMix { // the first would wait for ever
				reply.WriteValue(req.ReadValue())
				return nil
			}
			return d.ServeBinder(ctx, code, req, reply)
		})
		var log bytes.Buffer
		var session *Session
		server := NewSessionServer(func(s *Session) (*binder.Object, error) { session = s; return root, nil }, logTo(&log), AllowUnauthenticated())
		ours, theirs := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, theirs) }()
		go func() {
			defer theirs.Close()
			_, _ = theirs.Write(slices.Concat(words(map[bool]uint32{false: 1, true: 2}[second], 0, 0, 0, 0x696363, 0), rawCall(0, 0, nil), input))
		}()
		check(t, server.ServeConn(ours))
		receive(t, session.inner.Finished())
		check(t, server.Close())
		if text := logged(&log); strings.Contains(text, "panicked") {
			t.Fatal(text)
		}
	})
}
