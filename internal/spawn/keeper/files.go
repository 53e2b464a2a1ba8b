//go:build linux

package keeper

import (
	"strconv"
	"syscall"
)

// These stand in for packages os and time, which a keeper must do without. Go installs its signal
// handlers with SA_RESTART, so only the calls that the kernel never restarts see EINTR.

const (
	atCurrentDir     = -100
	anyChild, onePID = 0, 1 // for waitid
)

// readFile returns as much as could be read.
func readFile(dir int, path string) string {
	fd, err := syscall.Openat(dir, path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer syscall.Close(fd)
	var text []byte
	var buffer [4096]byte
	for {
		n, _ := syscall.Read(fd, buffer[:])
		if n <= 0 {
			return string(text)
		}
		text = append(text, buffer[:n]...)
	}
}

func readFull(fd int, data []byte) error {
	for len(data) > 0 {
		n, err := syscall.Read(fd, data)
		if err != nil {
			return err
		}
		if n == 0 {
			return syscall.EPIPE
		}
		data = data[n:]
	}
	return nil
}

// listNumbers returns the entries of a directory that are numbers.
func listNumbers(path string) (values []int) {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_DIRECTORY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer syscall.Close(fd)
	var buffer [8192]byte
	for {
		n, _ := syscall.ReadDirent(fd, buffer[:])
		if n <= 0 {
			return values
		}
		_, _, names := syscall.ParseDirent(buffer[:n], -1, nil)
		for _, name := range names {
			if value, err := strconv.Atoi(name); err == nil {
				values = append(values, value)
			}
		}
	}
}

func waitid(kind, pid, options int) syscall.Errno {
	_, _, errno := syscall.Syscall6(syscall.SYS_WAITID, uintptr(kind), uintptr(pid), 0, uintptr(options), 0, 0)
	return errno
}

func sleep(nanoseconds int64) {
	left := syscall.NsecToTimespec(nanoseconds)
	for syscall.Nanosleep(&left, &left) == syscall.EINTR {
	}
}

// A watch waits for descriptors to become readable.
type watch int

// newWatch leaves out any descriptor that is not open.
func newWatch(fds ...int) watch {
	epoll, _ := syscall.EpollCreate1(syscall.EPOLL_CLOEXEC)
	for _, fd := range fds {
		_ = syscall.EpollCtl(epoll, syscall.EPOLL_CTL_ADD, fd, &syscall.EpollEvent{Events: syscall.EPOLLIN, Fd: int32(fd)})
	}
	return watch(epoll)
}

// next returns a descriptor that is ready, or zero if it cannot tell.
func (w watch) next() int {
	var events [1]syscall.EpollEvent
	for {
		if _, err := syscall.EpollWait(int(w), events[:], -1); err != syscall.EINTR {
			return int(events[0].Fd)
		}
	}
}
