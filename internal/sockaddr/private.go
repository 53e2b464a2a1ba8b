package sockaddr

import (
	"crypto/rand"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
)

// A private address is used once, by the process that made it up. It says so itself, and names that
// process, so that whoever inherits the address can tell when another has taken it.
const privateFormat = "@gobinder-private-%d-%d-%d-%s"

// A maker is the process that a private address names. What could not be learnt is 0.
type maker struct {
	pid       int
	namespace uint64 // in which pid has its meaning
	inode     uint64 // of a pidfd: from Linux 6.9 it is never reused, and is the same in all namespaces
}

// NewPrivate returns an abstract address for this process to listen on once.
func NewPrivate() string {
	return fmt.Sprintf(privateFormat, os.Getpid(), pidNamespace(), inodeOf(linux.PidfdOpen(os.Getpid(), 0)), rand.Text())
}

// IsPrivate reports whether address came from [NewPrivate], in any process.
func IsPrivate(address string) bool {
	_, ok := makerOf(address)
	return ok
}

func makerOf(address string) (m maker, ok bool) {
	if !IsAbstract(address) {
		return m, false
	}
	_, err := fmt.Sscanf(address, privateFormat, &m.pid, &m.namespace, &m.inode, new(string))
	return m, err == nil
}

// IsImpostor reports whether address is private, and sock, which was dialled there, leads to another
// process than its maker.
func IsImpostor(address string, sock int) bool {
	m, ok := makerOf(address)
	if !ok {
		return false
	}
	var inode uint64
	if m.inode != 0 {
		inode = inodeOf(unix.GetsockoptInt(sock, unix.SOL_SOCKET, linux.SO_PEERPIDFD))
	}
	if inode != 0 && inode != m.inode {
		return true
	}
	// A sandbox may answer with the asker's own PID, which tells nothing.
	who, err := fdpass.PeerCredentials(sock)
	return err == nil && who.PID != m.pid && who.PID != os.Getpid() && m.namespace != 0 && m.namespace == pidNamespace()
}

func pidNamespace() uint64 {
	return inodeOf(unix.Open("/proc/self/ns/pid", linux.O_PATH|unix.O_CLOEXEC, 0))
}

// inodeOf closes fd.
func inodeOf(fd int, err error) uint64 {
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	var stat unix.Stat_t
	_ = unix.Fstat(fd, &stat) // a failure leaves 0
	return stat.Ino
}
