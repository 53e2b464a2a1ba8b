package plugin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/closer"
)

// A host and a plugin first meet on a control socket, whose packets are these:
//
//	plugin: greeting.Text, as it loads
//	plugin: a hello, from Serve
//	host:   a welcome, with an invitation to its broker
//
// The plugin then joins the broker, and hands in its objects with the welcome's ticket. The host asks it to
// stop by shutting the socket for writing. Later releases may add fields, which older ones pass over.
type (
	hello struct {
		Versions []int `json:"versions"`
	}
	welcome struct {
		Version     int           `json:"version"`
		Ticket      string        `json:"ticket"`
		StopTimeout time.Duration `json:"stop_timeout"`
	}
)

const (
	maxPacket   = 4096
	maxVersions = 128 // so that a hello fits a packet
	maxObjects  = 256

	// debugEnv makes a plugin wait for hosts that have its value in Config.Attach.
	debugEnv     = "GOBINDER_PLUGIN_DEBUG"
	maxDebugName = 64
)

// debugAddress has no file, and so no permissions: each end checks the other's user.
func debugAddress(name string) (string, error) {
	if len(name) > maxDebugName {
		return "", fmt.Errorf("the name to attach by is %d bytes long, limit %d", len(name), maxDebugName)
	}
	return fmt.Sprintf("@gobinder-plugin-%d-%s", os.Geteuid(), name), nil
}

// A control is one end of a control socket.
type control struct{ *net.UnixConn }

func (c control) send(message any, file *os.File) error {
	packet, err := json.Marshal(message)
	if err != nil {
		return err
	}
	var rights []byte
	if file != nil {
		rights = unix.UnixRights(int(file.Fd()))
	}
	_, _, err = c.WriteMsgUnix(packet, rights, nil)
	return err
}

var discarded closer.Closer

// receive waits for a packet. The caller owns fds.
func (c control) receive() (packet []byte, fds []int, err error) {
	raw, _ := c.SyscallConn() // fails only for nil
	packet = make([]byte, maxPacket)
	var n int
	if closed := raw.Read(func(fd uintptr) bool {
		// A peer that has left with a packet unread causes one reset, ahead of what it has sent.
		if n, fds, err = fdpass.ReceiveMessageFunc(int(fd), packet, discarded.Discard); errors.Is(err, unix.ECONNRESET) {
			n, fds, err = fdpass.ReceiveMessageFunc(int(fd), packet, discarded.Discard)
		}
		return !errors.Is(err, unix.EAGAIN)
	}); closed != nil {
		return nil, nil, closed
	}
	return packet[:n], fds, err
}

// next is receive for a packet that should have no descriptors.
func (c control) next() ([]byte, error) {
	packet, fds, err := c.receive()
	discarded.Discard(fds)
	return packet, err
}

// close does not wait for descriptors that the peer has left in the socket.
func (c control) close() { closer.Impatiently(func() { _ = c.Close() }) }
