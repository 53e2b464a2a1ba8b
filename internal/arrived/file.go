// Package arrived makes files of the descriptors that peers send.
//
// Go keeps the pipes, sockets and terminals that it opens non-blocking, and makes one blocking when its Fd
// method hands it to other code, such as a child process. It does not do that for a file from os.NewFile,
// whose child would fail with EAGAIN.
package arrived

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/collect"
	"github.com/gobinder/gobinder/internal/linux"
)

// File takes over fd, and returns a file that behaves as if this process had opened it. It changes no
// flag that the sender can see. It may wait, as [collect.Pace] does.
func File(fd int, name string) *os.File {
	collect.Descriptor(fd)
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil || flags&unix.O_NONBLOCK == 0 {
		return os.NewFile(uintptr(fd), name)
	}
	kind := fileType(fd)
	if kind == unix.S_IFIFO {
		fd = reopenPipe(fd, flags)
	}
	f := os.NewFile(uintptr(fd), name)
	// Whoever made anything else non-blocking, such as an eventfd or a network device, meant it.
	if kind == unix.S_IFIFO || kind == unix.S_IFSOCK || kind == unix.S_IFCHR && isTerminal(fd) {
		blockOnFd(f)
	}
	return f
}

// fileType returns 0 if it cannot tell.
func fileType(fd int) uint32 {
	if !linux.Present {
		var stat unix.Stat_t
		_ = unix.Fstat(fd, &stat)
		return uint32(stat.Mode) & unix.S_IFMT //nolint:unconvert // narrower on a Mac
	}
	var stat linux.Statx_t
	_ = linux.Statx(fd, "", linux.AT_EMPTY_PATH|linux.AT_STATX_DONT_SYNC, linux.STATX_TYPE, &stat)
	return uint32(stat.Mode) & unix.S_IFMT
}

func isTerminal(fd int) bool {
	_, err := unix.IoctlGetTermios(fd, linux.TCGETS)
	return err == nil
}

// reopenPipe trades fd for the same end of the same pipe with flags of its own. It returns fd if it cannot:
// the pipe is another user's, or there is no /proc. A named pipe stays too, since opening one has effects.
func reopenPipe(fd, flags int) int {
	path := "/proc/self/fd/" + strconv.Itoa(fd)
	if target, _ := os.Readlink(path); !strings.HasPrefix(target, "pipe:[") {
		return fd
	}
	own, err := unix.Open(path, flags&unix.O_ACCMODE|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return fd
	}
	if _, err := unix.FcntlInt(uintptr(own), unix.F_SETFL, flags); err != nil { // open refuses packet mode
		fd, own = own, fd
	}
	_ = unix.Close(fd)
	return own
}
