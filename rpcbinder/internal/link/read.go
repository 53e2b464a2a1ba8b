package link

import (
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/rpcbinder/internal/wire"
)

const readBuffer = 8 << 10

// A reader cuts a stream into messages. A read that is interrupted can be taken up again.
type reader struct {
	buffer  []byte
	lo, hi  int      // what is unread in it
	partial *Message // whose body is being read
	have    int

	into, control []byte // of the system call in hand
	got           received

	// The kernel ends a read with the bytes that descriptors were sent with. So those of the latest read
	// belong to the message that holds its last byte, which may come after the current one.
	current, latest files
}

type received struct {
	n, controlLen, flags int
	errno                unix.Errno
}

type files struct {
	fds  []int
	lost bool
}

func (f *files) take(from *files) {
	if len(from.fds) > 0 || from.lost {
		f.fds, f.lost = append(f.fds, from.fds...), f.lost || from.lost
		*from = files{}
	}
}

// read returns the next TRANSACT or REPLY.
func (c *Conn) read() (*Message, error) {
	r := &c.in
	for r.partial == nil {
		var h wire.Head
		whole, err := h.Parse(r.buffer[r.lo:r.hi], c.maxBody)
		switch {
		case err != nil:
			return nil, err
		case !whole:
			r.lo, r.hi = 0, copy(r.buffer, r.buffer[r.lo:r.hi])
			n, err := c.fill(r.buffer[r.hi:])
			if r.hi += n; err != nil {
				return nil, err
			}
		case h.Command == wire.DecStrong:
			r.lo += h.Size()
			peersFiles.Discard(r.endMessage().fds)
			c.events.HandedBack(h.Address, h.Amount)
		default:
			r.partial = newMessage(&h)
			r.have = copy(r.partial.bytes, r.buffer[r.lo+h.Size():r.hi])
			r.lo += h.Size() + r.have
		}
	}
	m := r.partial
	for r.have < len(m.bytes) {
		n, err := c.fill(m.bytes[r.have:])
		if r.have += n; err != nil {
			return nil, err
		}
	}
	f := r.endMessage()
	m.FDs, m.files, m.FilesLost, r.partial = f.fds, len(f.fds), f.lost, nil
	return m, nil
}

// endMessage returns the descriptors of the message that has just been read.
func (r *reader) endMessage() (f files) {
	if f.take(&r.current); r.lo == r.hi {
		f.take(&r.latest)
	}
	return f
}

func (c *Conn) fill(b []byte) (int, error) {
	r := &c.in
	if r.current.take(&r.latest); len(r.current.fds) > wire.MaxFiles {
		return 0, wire.Violation("a message has %d descriptors, limit %d", len(r.current.fds), wire.MaxFiles)
	}
	var err error
	switch r.got = (received{}); {
	case c.unix != nil && linux.Present:
		r.into = b
		err = c.raw.Read(c.readStep)
		if r.into = nil; r.got.errno != 0 && err == nil {
			err = os.NewSyscallError("recvmsg", r.got.errno)
		}
	case c.unix != nil:
		r.got.n, r.got.controlLen, r.got.flags, _, err = c.unix.ReadMsgUnix(b, r.control)
	default:
		r.got.n, err = c.conn.Read(b)
		if writes.Load(); r.got.n > 0 || err == nil {
			return r.got.n, nil // an error will come again
		}
	}
	switch {
	case err != nil:
		return 0, err
	case r.got.n == 0:
		return 0, io.EOF
	}
	if r.got.controlLen > 0 {
		r.latest.fds = rights(r.control[:r.got.controlLen])
	}
	// Descriptors are taken even where none may come, or the kernel would close them here, which may take long.
	if r.latest.lost = r.got.flags&unix.MSG_CTRUNC != 0; !c.files {
		peersFiles.Discard(r.latest.fds)
		r.latest = files{}
	}
	return r.got.n, nil
}

// readSocket reports false to be called again when the socket has more.
func (c *Conn) readSocket(socket uintptr) bool {
	c.in.got = receiveNow(socket, c.in.into, c.in.control)
	writes.Load()
	return c.in.got.errno != unix.EAGAIN
}

func rights(control []byte) (fds []int) {
	list, _ := unix.ParseSocketControlMessage(control) // the kernel wrote it
	for i := range list {
		if some, err := unix.ParseUnixRights(&list[i]); err == nil {
			fds = append(fds, some...)
		}
	}
	return fds
}

// drop frees what a connection that has ended was in the middle of.
func (r *reader) drop() {
	r.current.take(&r.latest)
	peersFiles.Discard(r.current.fds)
	*r = reader{}
}
