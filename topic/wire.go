package topic

import (
	"encoding/binary"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/closer"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/topic/internal/ledger"
)

// A topic's object has one method. A later release may add fields to the end of its request and its grant.
const (
	descriptor    = "gobinder.topic.ITopic"
	codeSubscribe = binder.FirstCall
)

type request struct {
	signature string
	delivery  ledger.Delivery
	claims    *os.File
}

func (r *request) write(p *parcel.Parcel) {
	p.WriteInterfaceToken(descriptor)
	p.WriteString8(r.signature)
	p.WriteInt32(int32(r.delivery.Depth))
	p.WriteBool(r.delivery.Lossless)
	p.WriteFile(r.claims)
}

func (r *request) read(p *parcel.Parcel) error {
	if err := p.EnforceInterface(descriptor); err != nil {
		return err
	}
	r.signature, r.delivery.Depth, r.delivery.Lossless, r.claims = p.ReadString8(), int(p.ReadInt32()), p.ReadBool(), p.ReadFile()
	return p.Err()
}

type grant struct {
	start         uint64
	held          int
	board, socket *os.File
}

func (g *grant) write(p *parcel.Parcel) {
	binder.WriteStatus(p, nil)
	p.WriteUint64(g.start)
	p.WriteInt32(int32(g.held))
	p.WriteFile(g.board)
	p.WriteFile(g.socket)
}

func (g *grant) read(p *parcel.Parcel) error {
	if err := binder.ReadStatus(p); err != nil {
		return err
	}
	g.start, g.held, g.board, g.socket = p.ReadUint64(), int(p.ReadInt32()), p.ReadFile(), p.ReadFile()
	return p.Err()
}

// A notice is a packet on a subscription's socket. With a descriptor it brings a buffer, and without one
// it takes that buffer away. That of no buffer is a ring: it wakes the other side to look at shared memory.
type notice struct {
	buffer uint64
	fd     int // or -1
}

const noticeSize = 8

var ring = notice{fd: -1}

// A socket joins the publisher and one subscriber. Each learns of the other's death when it closes, so a
// subscription needs no broker. Sending never blocks, whatever the peer has done to the file's flags.
type socket struct {
	file *os.File
	raw  syscall.RawConn
}

func newSocketPair() (own socket, peer *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_NONBLOCK|linux.SOCK_CLOEXEC, 0)
	if err != nil {
		return own, nil, os.NewSyscallError("socketpair", err)
	}
	// So that the buffers of the deepest queue reach a subscriber that is stopped.
	_ = unix.SetsockoptInt(fds[0], unix.SOL_SOCKET, unix.SO_SNDBUF, 256<<10)
	own.file = os.NewFile(uintptr(fds[0]), "topic socket")
	own.raw, _ = own.file.SyscallConn() // which fails only for nil
	return own, os.NewFile(uintptr(fds[1]), "topic socket"), nil
}

// peerSocket checks that file is what newSocketPair makes.
func peerSocket(file *os.File) (socket, error) {
	var domain, kind int
	raw, err := file.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			domain, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, linux.SO_DOMAIN) // 0 if it is no socket
			kind, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TYPE)
		})
	}
	if err != nil || domain != unix.AF_UNIX || kind != unix.SOCK_SEQPACKET || file.SetDeadline(time.Time{}) != nil {
		return socket{}, faulty("it gave no non-blocking Unix packet socket")
	}
	return socket{file, raw}, nil
}

// send fails with unix.EAGAIN if the socket is full. A ring need not be repeated then, as the peer has
// other notices to wake it.
func (s socket) send(n notice) (err error) {
	var packet [noticeSize]byte
	binary.LittleEndian.PutUint64(packet[:], n.buffer)
	if closed := s.raw.Control(func(fd uintptr) {
		if n.fd < 0 {
			err = unix.Send(int(fd), packet[:], unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
		} else {
			err = fdpass.SendMessage(int(fd), packet[:], []int{n.fd})
		}
	}); closed != nil {
		return closed
	}
	return err
}

func (s socket) shutdown(how int) {
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), how) })
}

// hungUp reports whether both directions are shut.
func (s socket) hungUp() (shut bool) {
	_ = s.raw.Control(func(fd uintptr) {
		polled := []unix.PollFd{{Fd: int32(fd)}}
		_, _ = unix.Poll(polled, 0)
		shut = polled[0].Revents&unix.POLLHUP != 0
	})
	return shut
}

// closePeers closes a file that a peer has sent, or a socket that may hold some. The peer could make that slow.
func closePeers(file *os.File) { closer.Impatiently(func() { _ = file.Close() }) }

// discard is closePeers for descriptors.
func discard(fds []int) { closer.Impatiently(func() { fdpass.CloseAll(fds) }) }

// faulty reports what no honest peer does.
func faulty(format string, args ...any) error {
	return fmt.Errorf("%w: the topic's peer is faulty: %w", binder.ErrProtocol, fmt.Errorf(format, args...))
}
