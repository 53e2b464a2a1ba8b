package link

import (
	"errors"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
)

// maxDirect is how much a connection of unknown make is trusted to take at once, if its peer is reading.
const maxDirect = 16 << 10

// writes shows the race detector, for two ends in one process, that a message is read after it was written. By
// itself it knows that of read and write, but not of recvmsg and sendto.
var writes atomic.Uint32

// Send writes o, or what TrySend has left of it, and frees it.
func (c *Conn) Send(o *Out) error {
	if !o.locked {
		c.out.Lock()
	}
	_, err := c.write(o, true)
	return err
}

// TrySend is Send that reports false rather than wait. Send must then follow, on any goroutine. A write that
// has begun cannot be given up, so this is how a caller stays free to leave. With idle, the peer is known to be reading.
func (c *Conn) TrySend(o *Out, idle bool) (bool, error) {
	if c.raw == nil && (!idle || len(o.Bytes) > maxDirect) || !c.out.TryLock() {
		return false, nil
	}
	o.locked = true
	return c.write(o, false)
}

// write needs the lock, which it gives up once it is done.
func (c *Conn) write(o *Out, wait bool) (done bool, err error) {
	if w := &c.out; c.raw == nil {
		_, err = c.conn.Write(o.Bytes)
	} else {
		w.current, w.wait = o, wait
		if err = c.raw.Write(w.step); err == nil {
			err = w.err
		}
		if w.current = nil; err == nil && o.written < len(o.Bytes) {
			return false, nil
		}
	}
	c.out.Unlock()
	o.Free()
	if err != nil {
		c.events.Failed(err)
	}
	return true, err
}

// writeSocket reports false to be called again when the socket has room.
func (c *Conn) writeSocket(socket uintptr) bool {
	writes.Add(1)
	for o := c.out.current; o.written < len(o.Bytes); {
		switch n, err := o.writeSome(int(socket)); {
		case err == nil:
			o.written += n
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN):
			return !c.out.wait
		default:
			c.out.err = os.NewSyscallError("write", err)
			return true
		}
	}
	return true
}

func (o *Out) writeSome(socket int) (int, error) {
	switch {
	case len(o.FDs) == 0 && len(o.Bytes) <= maxDirect && linux.Present:
		return sendNow(socket, o.Bytes[o.written:])
	case len(o.FDs) == 0:
		return unix.Write(socket, o.Bytes[o.written:])
	case o.written < o.Last: // libbinder takes descriptors to belong to the header that it is reading
		return unix.Write(socket, o.Bytes[o.written:o.Last])
	}
	n, err := unix.SendmsgN(socket, o.Bytes[o.written:], unix.UnixRights(o.FDs...), nil, 0)
	if err == nil {
		fdpass.CloseAll(o.FDs)
		o.FDs = nil
	}
	return n, err
}
