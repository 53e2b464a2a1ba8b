package rpcbinder

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/rpcbinder/internal/nodes"
)

// rawClient returns a puppet that has the root of the server at address.
func rawClient(t *testing.T, address string, version uint32) *puppet {
	p := newPuppet(t)
	p.dial(t, address, rawOpening(version))
	response := make([]byte, 8)
	_, err := io.ReadFull(p.conns[0], response)
	is(t, string(words(version, 0)))(string(response), err)
	p.listen(0)
	check(t, p.send(0, rawCall(0, 0, nil)))
	check(t, p.awaitStatus(0))
	return p
}

func (p *puppet) dial(t *testing.T, address string, opening []byte) {
	conn, err := net.Dial("unix", address)
	check(t, err)
	p.add(conn)
	check(t, p.send(len(p.conns)-1, opening))
}

func patched(b []byte, at int, value uint32) []byte {
	le.PutUint32(b[at:], value)
	return b
}

func TestServerFacesBadInput(t *testing.T) {
	const ends, silent, badValue, badType Status = 1, 2, -22, -2147483647
	clients, root := rawArgs(1, 1, 0, 12), rawArgs(1, 3, 0, 12)
	for _, c := range []struct {
		name   string
		input  []byte
		files  int
		v1, v2 Status
	}{
		{"unknown command", rawMessage(7), 0, ends, ends},
		{"short call", rawMessage(0, words(3, 0)), 0, ends, ends},
		{"short release", rawMessage(2, words(3, 0)), 0, ends, ends},
		{"long release", rawMessage(2, words(3, 0, 0, 0, 0)), 0, ends, ends},
		{"oversize", words(0, 600<<10+1, 0, 0), 0, ends, ends},
		{"parcel past the body", patched(rawCall(3, codeLive, rawArgs()), 40, 32), 0, ends, ends},
		{"ragged table", patched(rawCall(3, codeLive, rawArgs()), 40, 26), 0, ends, ends},
		{"stray reply", rawReply(0, nil), 0, ends, ends},
		{"unknown target", rawCall(9<<32|3, codeLive, rawArgs()), 0, ends, ends},
		{"the client's own target", rawCall(1, codeLive, rawArgs()), 0, ends, ends},
		{"last release", rawRelease(3, 1), 0, ends, ends},
		{"excess release", rawRelease(3, 2), 0, silent, silent},
		{"unknown release", rawRelease(9<<32|3, 1), 0, silent, silent},
		{"descriptor with a release", rawRelease(3, 0), 1, silent, silent},
		{"oneway special call", rawOneway(0, 0, 0, nil), 0, silent, silent},
		{"unknown option", rawCall(7, codeLive, rawArgs()), 0, badValue, badValue},
		{"unknown special call", rawCall(0, 9, nil), 0, -74, -74},
		{"table past the parcel", rawCall(3, codeLive, rawArgs(), 400), 1, badValue, badValue},
		{"table lists plain data", rawCall(3, codeLive, rawArgs(), 4), 0, badValue, badValue},
		{"table repeats", rawCall(3, codeRepeat, clients, 28, 28), 0, badValue, badValue},
		{"object cut short", rawCall(3, codeRepeat, rawArgs(1, 1, 0), 28), 0, badValue, badValue},
		{"descriptor missing", rawCall(3, codeShout, rawArgs(1, 0, 2, 0), 36), 0, badValue, badValue},
		{"descriptor unlisted", rawCall(3, codeShout, rawArgs(1, 0, 2, 0)), 1, badValue, badValue},
		{"object listed", rawCall(3, codeRepeat, clients, 28), 0, badValue, 0},
		{"object unlisted", rawCall(3, codeRepeat, clients), 0, 0, badValue},
		{"root listed", rawCall(3, codeRepeat, root, 28), 0, badValue, 0},
		{"forged object", rawCall(3, codeRepeat, rawArgs(1, 3, 9, 12)), 0, badValue, badValue},
		{"forged object listed", rawCall(3, codeRepeat, rawArgs(1, 3, 9, 12), 28), 0, badValue, badValue},
		{"changed stability", rawCall(3, codeRepeat, rawArgs(1, 3, 0, 63)), 0, badType, badValue},
		{"changed stability listed", rawCall(3, codeRepeat, rawArgs(1, 3, 0, 63), 28), 0, badValue, badType},
	} {
		for version, want := range map[uint32]Status{1: c.v1, 2: c.v2} {
			t.Run(fmt.Sprint(c.name, "/", version), func(t *testing.T) {
				p := rawClient(t, run(t, NewServer(newDesk().self, quiet), "unix"), version)
				var kept, sent []*os.File
				for range c.files {
					r, w, err := os.Pipe()
					check(t, err)
					kept, sent = append(kept, r), append(sent, w)
				}
				check(t, p.send(0, c.input, sent...))
				if want == ends {
					check(t, p.awaitClose(0))
					return
				}
				if want != silent {
					check(t, p.awaitStatus(want))
				}
				check(t, p.answersPing())
				for _, r := range kept {
					equal(t, textOf(r), "") // so the server has closed its copy
				}
			})
		}
	}
}

func TestServerFacesBadOpenings(t *testing.T) {
	address := run(t, NewServer(newDesk().self, quiet, WithConnections(1), WithIncoming(0), WithHandshakeTimeout(time.Second)), "unix")
	p := rawClient(t, address, 2)
	check(t, p.send(0, rawCall(0, 2, nil)))
	m, err := p.next()
	check(t, err)
	id, init := m.bytes[40:], words(0x696363, 0)
	for name, c := range map[string]struct{ opening, answer []byte }{
		"version 0":          {rawOpening(0), nil},
		"Trusty's mode":      {patched(rawOpening(2), 4, 2<<8), words(2, 0)},
		"incoming first":     {words(2, 1, 0, 0), words(2, 0)},
		"wrong init":         {patched(rawOpening(9), 16, 1), words(2, 0)},
		"short id":           {slices.Concat(words(2, 0, 0, 4<<16, 0), init), nil},
		"unknown id":         {slices.Concat(words(2, 0, 0, 32<<16), make([]byte, 32), init), nil},
		"excess outgoing":    {slices.Concat(words(2, 0, 0, 32<<16), id, init), nil},
		"excess incoming":    {slices.Concat(words(2, 1, 0, 32<<16), id), nil},
		"a handshake stalls": {words(2), nil},
	} {
		p.dial(t, address, c.opening)
		got, err := io.ReadAll(p.conns[len(p.conns)-1])
		if !bytes.Equal(got, c.answer) || os.IsTimeout(err) {
			t.Errorf("%s: got %x and %v, want %x and the end", name, got, err, c.answer)
		}
	}
	check(t, p.answersPing())
}

func TestReplyLayout(t *testing.T) {
	p := rawClient(t, run(t, NewServer(newDesk(binder.VendorStability()).self), "unix"), 2)
	for _, c := range []struct {
		call  []byte
		reply string
	}{
		// The header, the status, the parcel's size, reserved bytes; the parcel; the table.
		{rawCall(3, codeRepeat, rawArgs(1, 3, 0, 3), 28), "01000000 2c000000 0000000000000000  00000000 14000000 000000000000000000000000  00000000 01000000 03000000 00000000 03000000  04000000"},
		{rawCall(3, codeRepeat, rawArgs(1, 1, 5, 63), 28), "01000000 2c000000 0000000000000000  00000000 14000000 000000000000000000000000  00000000 01000000 01000000 05000000 3f000000  04000000"},
		{rawCall(3, codeCreate, rawArgs(1)), "01000000 2c000000 0000000000000000  00000000 14000000 000000000000000000000000  00000000 01000000 03000000 01000000 3f000000  04000000"},
		{rawCall(3, codeFail, rawArgs(7)), "01000000 2c000000 0000000000000000  00000000 18000000 000000000000000000000000  f8ffffff 02000000 6e006f00 00000000 00000000 07000000"},
		{rawCall(3, 50, rawArgs()), "01000000 14000000 0000000000000000  b6ffffff 00000000 000000000000000000000000"},
		{rawCall(3, 0x5f455854, nil), "01000000 1c000000 0000000000000000  00000000 08000000 000000000000000000000000  00000000 00000000"},
	} {
		check(t, p.send(0, c.call))
		m, err := p.next()
		is(t, strings.ReplaceAll(c.reply, " ", ""))(hex.EncodeToString(m.bytes), err)
	}
	equal(t, fmt.Sprint(p.totals()), "map[3:7]")
}

func TestMessagesInPiecesAndInBunches(t *testing.T) {
	p := rawClient(t, run(t, NewServer(newDesk().self), "unix"), 2)
	for _, b := range rawCall(3, codeNest, rawArgs(0, 0, 0)) {
		check(t, p.send(0, []byte{b}))
	}
	check(t, p.awaitStatus(0))
	// While the first call waits for its pipe, the rest queue up, and one read takes several.
	r, w, err := os.Pipe()
	check(t, err)
	shout := rawCall(3, codeShout, rawArgs(1, 0, 2, 0), 36)
	check(t, p.send(0, shout, r))
	for _, text := range []string{"a", "b"} {
		check(t, p.send(0, slices.Concat(rawRelease(3, 0), rawOneway(0, 0, 0, nil))))
		check(t, p.send(0, shout[:20], pipeOf(text)))
		check(t, p.send(0, shout[20:]))
	}
	w.Close()
	for _, want := range []string{"", "A", "B"} {
		m, err := p.next()
		is(t, 1)(len(m.files), err)
		equal(t, textOf(m.files[0]), want)
	}
}

func TestOnewayNumbers(t *testing.T) {
	d := newDesk()
	p := rawClient(t, run(t, NewServer(d.self, quiet, WithHandshakeTimeout(time.Second)), "unix"), 2)
	for value, number := range []uint32{2, 1, 1, 0, 1, 3, 0, 1} {
		check(t, p.send(0, rawOneway(3, codeNote, number, rawArgs(uint32(value)))))
	}
	check(t, p.answersPing())
	equal(t, fmt.Sprint(d.await(t.Context(), 0)), "[3 1 0 5 6 7]") // repeats are dropped, but 0 starts anew
	equal(t, p.totals()[3], 9)

	var flood []byte
	for number := range uint32(nodes.MaxHeld) {
		flood = append(flood, rawOneway(3, codeNote, 100+number, nil)...)
	}
	check(t, p.send(0, flood))
	check(t, p.awaitClose(0))
}

// libbinder spreads oneway calls over its connections, and one of them may lag far behind.
func TestLaggingConnectionEndsNoSession(t *testing.T) {
	d := newDesk()
	address := run(t, NewServer(d.self), "unix")
	p := rawClient(t, address, 2)
	check(t, p.send(0, rawCall(0, 2, nil)))
	m, err := p.next()
	check(t, err)
	flood := slices.Concat(words(2, 0, 0, 32<<16), m.bytes[40:], words(0x696363, 0))
	const calls = 3 * nodes.MaxHeld
	for n := uint32(1); n < calls; n++ {
		flood = append(flood, rawOneway(3, codeNote, n, rawArgs(n))...)
	}
	p.dial(t, address, nil)
	check(t, p.conns[1].SetWriteBuffer(16<<10))
	check(t, p.conns[1].SetWriteDeadline(time.Now().Add(500*time.Millisecond)))
	sent, err := p.conns[1].Write(flood)
	wantError(t, err, os.ErrDeadlineExceeded) // the server has stopped reading
	check(t, p.conns[1].SetWriteDeadline(time.Time{}))
	p.listen(1)
	check(t, p.send(0, rawOneway(3, codeNote, 0, rawArgs(0))))
	check(t, p.send(1, flood[sent:]))
	equal(t, slices.IsSorted(d.await(t.Context(), calls)), true)
}

// A oneway handler calls a peer, which sends a oneway call to the same object before it replies.
func TestNestedOnewayWaitsForNoReply(t *testing.T) {
	p, session := rawServer(t, 2)
	ran := make(chan error, 2)
	o := object(func(ctx context.Context, code uint32, _, _ *parcel.Parcel) (err error) {
		if code == 1 {
			err = session.Root().Ping(ctx)
		}
		ran <- err
		return nil
	})
	req := session.Root().NewRequest()
	binder.WriteObject(req, o)
	check(t, session.Root().Send(t.Context(), 1, req))
	check(t, overUnix.pair(t, o).Root().Send(t.Context(), 1, nil))
	for range 2 {
		_, err := p.next()
		check(t, err)
	}
	check(t, p.send(0, slices.Concat(rawOneway(1, 2, 0, nil), rawReply(0, nil))))
	check(t, receive(t, ran))
	check(t, receive(t, ran))
}

// libbinder reads a connection on which it calls only while it awaits a reply.
func TestUnreadReleasesHoldUpNoCall(t *testing.T) {
	d := newDesk()
	p := newPuppet(t)
	p.dial(t, run(t, NewServer(d.self), "unix"), slices.Concat(rawOpening(2), rawCall(0, 0, nil)))
	const objects = 20_000 // their DEC_STRONG messages fill the socket
	var values, table []uint32
	for i := range uint32(objects) {
		values, table = append(values, 1, 1, i, 12), append(table, 28+16*i)
	}
	call := rawCall(3, codeNote, rawArgs(values...), table...)
	call[28] = 1
	check(t, p.send(0, call))
	for n := range uint32(20) {
		collectUntil(t, func() bool { return len(d.await(t.Context(), 0)) == int(n+1) })
		check(t, p.send(0, rawOneway(3, codeNote, n+1, rawArgs(n))))
	}
	_, err := io.ReadFull(p.conns[0], make([]byte, 8))
	check(t, err)
	p.listen(0)
	collectUntil(t, func() bool { return len(p.totals()) == objects+1 })
}
