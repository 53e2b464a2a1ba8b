package rpcbinder

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var le = binary.LittleEndian

// A puppet is an end that sends the bytes that a test gives it. It shares no code with the package.
type puppet struct {
	conns    []*net.UnixConn
	messages chan message

	mu     sync.Mutex
	handed map[uint64]int  // the totals of DEC_STRONG, by address
	closed []chan struct{} // for each connection, closed at its end
	work   sync.WaitGroup
}

// A message is a TRANSACT or a REPLY, with its header.
type message struct {
	conn  int
	bytes []byte
	files []*os.File
}

func newPuppet(t testing.TB) *puppet {
	p := &puppet{messages: make(chan message, 1000), handed: map[uint64]int{}}
	t.Cleanup(p.exit)
	return p
}

func (p *puppet) exit() {
	for _, c := range p.conns {
		c.Close()
	}
	p.work.Wait()
}

func (p *puppet) add(conn net.Conn) {
	_ = conn.SetDeadline(time.Now().Add(patience))
	p.conns, p.closed = append(p.conns, conn.(*net.UnixConn)), append(p.closed, make(chan struct{}))
}

func (p *puppet) send(conn int, b []byte, files ...*os.File) error {
	var fds []int
	for _, f := range files {
		defer f.Close()
		fds = append(fds, int(f.Fd()))
	}
	if len(fds) == 0 {
		_, err := p.conns[conn].Write(b)
		return err
	}
	_, _, err := p.conns[conn].WriteMsgUnix(b, unix.UnixRights(fds...), nil)
	return err
}

// listen reads a connection whose set-up is over. As libbinder does, it looks for descriptors only with a header.
func (p *puppet) listen(i int) {
	conn, closed := p.conns[i], p.closed[i]
	p.work.Go(func() {
		for {
			m, control := message{conn: i, bytes: make([]byte, 16)}, make([]byte, 2048)
			n, controlLen, _, _, err := conn.ReadMsgUnix(m.bytes, control)
			if err == nil {
				_, err = io.ReadFull(conn, m.bytes[n:])
			}
			if err == nil {
				m.bytes = append(m.bytes, make([]byte, le.Uint32(m.bytes[4:]))...)
				_, err = io.ReadFull(conn, m.bytes[16:])
			}
			if err != nil {
				if !errors.Is(err, os.ErrDeadlineExceeded) {
					close(closed)
				}
				return
			}
			if list, _ := unix.ParseSocketControlMessage(control[:controlLen]); len(list) > 0 {
				fds, _ := unix.ParseUnixRights(&list[0])
				for _, fd := range fds {
					m.files = append(m.files, os.NewFile(uintptr(fd), "sent"))
				}
			}
			if m.bytes[0] != 2 {
				p.messages <- m
				continue
			}
			p.mu.Lock()
			p.handed[le.Uint64(m.bytes[16:])] += int(le.Uint32(m.bytes[24:]))
			p.mu.Unlock()
		}
	})
}

func (p *puppet) totals() map[uint64]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.handed)
}

func (p *puppet) next() (message, error) {
	select {
	case m := <-p.messages:
		return m, nil
	case <-time.After(patience):
		return message{}, errors.New("no message came")
	}
}

func (p *puppet) awaitClose(conn int) error {
	select {
	case <-p.closed[conn]:
		if len(p.messages) > 0 {
			return fmt.Errorf("before the end came %x", (<-p.messages).bytes)
		}
		return nil
	case <-time.After(patience):
		return fmt.Errorf("connection %d stays open", conn)
	}
}

// awaitStatus takes a reply.
func (p *puppet) awaitStatus(want Status) error {
	m, err := p.next()
	if err == nil && (m.bytes[0] != 1 || Status(le.Uint32(m.bytes[16:])) != want) {
		return fmt.Errorf("got %x, want a reply with status %d", m.bytes, int32(want))
	}
	return err
}

// answersPing checks that the session of connection 0 lives.
func (p *puppet) answersPing() error {
	return errors.Join(p.send(0, rawCall(serversFirst, rawPing, nil)), p.awaitStatus(0))
}

const (
	serversFirst = 3 // the address 3:0
	clientsFirst = 1 // and 1:0
	rawPing      = 0x5f504e47
)

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}

func rawMessage(command uint32, body ...[]byte) []byte {
	b := words(command, 0, 0, 0)
	for _, part := range body {
		b = append(b, part...)
	}
	le.PutUint32(b[4:], uint32(len(b)-16))
	return b
}

func rawCall(address uint64, code uint32, data []byte, table ...uint32) []byte {
	return rawMessage(0, le.AppendUint64(nil, address), words(code, 0, 0, 0, uint32(len(data)), 0, 0, 0), data, words(table...))
}

func rawOneway(address uint64, code, number uint32, data []byte) []byte {
	b := rawCall(address, code, data)
	b[28] = 1
	le.PutUint32(b[32:], number)
	return b
}

func rawReply(status Status, data []byte, table ...uint32) []byte {
	return rawMessage(1, words(uint32(status), uint32(len(data)), 0, 0, 0), data, words(table...))
}

func rawRelease(address uint64, amount uint32) []byte {
	return rawMessage(2, le.AppendUint64(nil, address), words(amount, 0))
}

// rawOpening starts a session with descriptors.
func rawOpening(version uint32) []byte { return words(version, 1<<8, 0, 0, 0x696363, 0) }

// rawArgs returns a desk's token, which takes 28 bytes, and then the values.
func rawArgs(values ...uint32) []byte {
	b := words(uint32(len(deskToken)))
	for _, c := range deskToken {
		b = append(b, byte(c), 0)
	}
	return append(append(b, 0, 0, 0, 0), words(values...)...)
}
