package identity

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
)

// ErrNoPeers means that the kernel does not say truly who is at the other end of a socket.
var ErrNoPeers = errors.New("this kernel or sandbox cannot tell who is at the other end of a socket")

// CheckKernel returns [ErrNoPeers] if SO_PEERCRED cannot be believed, and says whether it comes with
// supplementary groups. Any other error is one of making a socket.
func CheckKernel() (groups bool, err error) {
	lone, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, os.NewSyscallError("socket", err)
	}
	defer unix.Close(lone)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|linux.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, os.NewSyscallError("socketpair", err)
	}
	defer fdpass.CloseAll(pair[:])
	_, err = unix.GetsockoptInt(pair[0], unix.SOL_SOCKET, linux.SO_PEERGROUPS)
	return !errors.Is(err, unix.ENOPROTOOPT), checkAnswers(lone, pair[0], func(sock int) (*linux.Ucred, error) {
		return linux.GetsockoptUcred(sock, unix.SOL_SOCKET, linux.SO_PEERCRED)
	})
}

// checkAnswers asks for the peers of a socket that has none, and of one whose peer is this process.
func checkAnswers(lone, paired int, ask func(sock int) (*linux.Ucred, error)) error {
	pid, uid := int32(os.Getpid()), uint32(os.Geteuid())
	if who, err := ask(lone); err == nil && who.Pid == pid {
		return fmt.Errorf("%w: SO_PEERCRED answers with the asker's own identity, as in older versions of gVisor", ErrNoPeers)
	}
	switch who, err := ask(paired); {
	case err != nil:
		return fmt.Errorf("%w: SO_PEERCRED: %w", ErrNoPeers, err)
	case who.Pid != pid || who.Uid != uid:
		return fmt.Errorf("%w: SO_PEERCRED takes this process, pid %d of uid %d, for pid %d of uid %d", ErrNoPeers, pid, uid, who.Pid, who.Uid)
	}
	return nil
}
