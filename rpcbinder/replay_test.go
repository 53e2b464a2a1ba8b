package rpcbinder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

func (p *replay) play(lines []line) error {
	if err := p.steps(lines); err != nil {
		return err
	}
	if len(p.messages) > 0 {
		return fmt.Errorf("we sent a further message: %x", (<-p.messages).bytes)
	}
	if strings.HasSuffix(lines[len(lines)-1].comment, "session ended") {
		return nil // what was due need not be handed back
	}
	return p.awaitTotals()
}

func (p *replay) awaitTotals() error {
	for start := time.Now(); !maps.Equal(p.totals(), p.want); time.Sleep(time.Millisecond) {
		if runtime.GC(); time.Since(start) > patience {
			return fmt.Errorf("we handed back %x, and libbinder %x", p.totals(), p.want)
		}
	}
	return nil
}

func (p *replay) steps(lines []line) error {
	for i, l := range lines {
		if err := p.step(l, lines[i+1:]); err != nil {
			return fmt.Errorf("line %d (%s%s): %w", i+3, l.comment, l.meaning, err)
		}
	}
	return nil
}

func (p *replay) step(l line, rest []line) (err error) {
	if l.comment != "" {
		return p.act(l.comment)
	}
	if l.conn == len(p.conns) {
		conn, err := p.open()
		if err != nil {
			return err
		}
		p.add(conn)
	}
	switch {
	case l.bytes == nil && l.writer == p.ours:
		if p.name == "handshake/mode-refused" && p.ours == "C" { // the puppet reads on, where libbinder's write had failed
			<-p.closed[0]
			for len(p.messages) > 0 {
				<-p.messages
			}
		}
		return p.awaitClose(l.conn)
	case l.bytes == nil:
		return p.conns[l.conn].CloseWrite() // so that our own close can be seen
	case !l.isSetUp() && l.writer == p.ours:
		return p.expect(l)
	case !l.isSetUp():
		return p.say(l, rest)
	case l.writer == p.ours:
		got := make([]byte, len(l.bytes))
		if _, err = io.ReadFull(p.conns[l.conn], got); err == nil && !bytes.Equal(got, l.bytes) {
			err = fmt.Errorf("got %x, want %x", got, l.bytes)
		}
	case bytes.Equal(l.bytes, p.recordedID):
		_ = p.send(l.conn, p.id)
	default:
		_ = p.send(l.conn, l.bytes) // we may have refused it already
	}
	if !slices.ContainsFunc(rest, func(later line) bool { return later.conn == l.conn && later.isSetUp() }) {
		p.listen(l.conn)
	}
	return err
}

// act does what a comment says happens outside the sockets.
func (p *replay) act(comment string) error {
	switch {
	case comment == "# drop the root":
		if err := p.awaitTotals(); err != nil || p.ours == "S" {
			return err
		}
		if p.dropRoot(); p.name == "v1/errors" {
			ping := line{bytes: rawCall(serversFirst, rawPing, nil)}
			return errors.Join(p.expect(ping), p.send(0, rawRelease(serversFirst, keptCounts+1)), p.send(0, rawReply(0, nil)), p.awaitClose(0))
		}
	case !strings.Contains(comment, "process exits"):
	case strings.Contains(comment, "client") != (p.ours == "C"):
		for _, c := range p.conns {
			_ = c.CloseWrite() // it may be closed already
		}
	case p.ours == "C":
		defer p.leave()
		return p.awaitTotals()
	default:
		return errors.Join(p.awaitClose(0), p.awaitClose(1))
	}
	return nil
}

// say sends a message of the puppet's.
func (p *replay) say(l line, rest []line) (err error) {
	var files []*os.File
	switch {
	case l.files == 0:
	case strings.Contains(l.meaning, "mix"):
		files = append(files, pipeOf("one"), pipeOf("two"))
	case strings.Contains(l.meaning, "DUMP"):
		files = make([]*os.File, 1)
		p.dump, files[0], err = os.Pipe()
	default:
		files = append(files, pipeOf(map[string]string{"C": "hello", "S": "HELLO"}[l.writer]))
	}
	if strings.HasPrefix(l.meaning, "transact live") && strings.HasSuffix(p.name, "/objects") {
		// OnUnreferenced runs on a goroutine of its own, so wait for the count that the reply had.
		reply := rest[1].bytes
		for start := time.Now(); p.desk.live.Load() != int32(reply[len(reply)-4]) && time.Since(start) < patience; {
			time.Sleep(time.Millisecond)
		}
	}
	if last := len(p.calls) - 1; l.bytes[0] == 1 && last >= 0 {
		l.conn, p.calls = p.calls[last], p.calls[:last]
	}
	return errors.Join(err, p.send(l.conn, l.bytes, files...))
}

// expect takes a message of ours.
func (p *replay) expect(l line) error {
	if l.bytes[0] == 2 {
		p.want[le.Uint64(l.bytes[16:])] += int(le.Uint32(l.bytes[24:]))
		return nil
	}
	m, err := p.next()
	if err != nil {
		return err
	}
	// A call that we sent later, on another connection, may have been read first.
	if isCall := l.bytes[0] == 0; isCall && m.bytes[28] == 0 && l.bytes[28] == 1 {
		defer func(early message) { p.messages <- early }(m)
		if m, err = p.next(); err != nil {
			return err
		}
	}
	const idAt = 16 + 20 + 4
	if p.id == nil && len(l.bytes) == idAt+32 && len(m.bytes) == len(l.bytes) && l.bytes[0] == 1 && l.bytes[idAt-4] == 32 {
		p.recordedID, p.id = l.bytes[idAt:], slices.Clone(m.bytes[idAt:])
		copy(m.bytes[idAt:], p.recordedID)
	}
	anyOfTwo := p.ours == "C" && strings.HasSuffix(p.name, "oneway-threads") && m.conn < 2
	if !bytes.Equal(m.bytes, l.bytes) || len(m.files) != l.files || m.conn != l.conn && !anyOfTwo {
		return fmt.Errorf("got on connection %d, with %d descriptors:\n%x, want\n%x", m.conn, len(m.files), m.bytes, l.bytes)
	}
	if m.bytes[0] == 0 && m.bytes[28] == 0 {
		p.calls = append(p.calls, m.conn)
	}
	return p.checkFiles(l, m.files)
}

func (p *replay) checkFiles(l line, files []*os.File) error {
	if strings.Contains(l.meaning, "DUMP") {
		_, err := files[0].WriteString("1 arguments")
		return errors.Join(err, files[0].Close())
	}
	if p.dump != nil {
		files, p.dump = append(files, p.dump), nil
	}
	var text string
	for _, f := range files {
		text += textOf(f)
	}
	if len(files) > 0 && !slices.Contains(map[string][]string{"C": {"hello", "onetwo"}, "S": {"HELLO", "1 arguments"}}[p.ours], text) {
		return fmt.Errorf("the descriptors hold %q", text)
	}
	return nil
}
