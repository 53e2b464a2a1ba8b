//go:build linux

package transport

import (
	"encoding/binary"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/bench/internal/harness"
)

// A rightsSocket is a blocking socket on which each request is a few bytes and one descriptor.
type rightsSocket struct {
	blocking
	control []byte // reused, so that a message allocates nothing here
}

func newRightsSocket(fd int) *rightsSocket {
	return &rightsSocket{blocking{fd, fd}, unix.UnixRights(0)}
}

func (s *rightsSocket) send(data []byte, fd int) error {
	binary.NativeEndian.PutUint32(s.control[unix.CmsgLen(0):], uint32(fd))
	for {
		if err := unix.Sendmsg(s.out, data, s.control, nil, 0); err != unix.EINTR {
			return os.NewSyscallError("sendmsg", err)
		}
	}
}

// receive fills data, and returns a descriptor for the caller to close.
func (s *rightsSocket) receive(data []byte) (int, error) {
	for {
		switch n, control, _, _, err := unix.Recvmsg(s.in, data, s.control, unix.MSG_CMSG_CLOEXEC); {
		case err == unix.EINTR:
		case err != nil:
			return -1, os.NewSyscallError("recvmsg", err)
		case n != len(data) || control < unix.CmsgLen(4):
			return -1, fmt.Errorf("%w: %d bytes of %d, with %d of control data", harness.ErrCorrupt, n, len(data), control)
		default:
			return int(binary.NativeEndian.Uint32(s.control[unix.CmsgLen(0):])), nil
		}
	}
}
