package topic

import (
	"encoding/binary"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// lingering counts the memory that a publisher has let go of and that some subscriber has not. The seal
// that keeps subscribers from writing also keeps the publisher from emptying a buffer, so each one that
// it replaces is one more that a subscriber could keep at its expense.
//
// No subscriber's word is needed: inotify reports when the last descriptor and mapping of a memfd have
// gone. Without inotify or /proc, nothing is counted.
type lingering struct {
	inotify int
	sizes   map[int32]int // by watch; nil until inotify is open
	total   int
}

// add is called before fd is closed.
func (l *lingering) add(fd, size int) {
	if l.sizes == nil {
		inotify, err := linux.InotifyInit1(linux.IN_CLOEXEC | linux.IN_NONBLOCK)
		if err != nil {
			return
		}
		l.inotify, l.sizes = inotify, map[int32]int{}
	}
	l.bytes() // which keeps the kernel's queue of events short
	if watch, err := linux.InotifyAddWatch(l.inotify, "/proc/self/fd/"+strconv.Itoa(fd), linux.IN_DELETE_SELF); err == nil {
		l.sizes[int32(watch)] = size
		l.total += size
	}
}

func (l *lingering) bytes() int {
	var events [64 * linux.SizeofInotifyEvent]byte // those of a file have no name
	for len(l.sizes) > 0 {
		n, err := unix.Read(l.inotify, events[:])
		if err != nil {
			break
		}
		for at := 0; at < n; at += linux.SizeofInotifyEvent {
			watch := int32(binary.NativeEndian.Uint32(events[at:]))
			l.total -= l.sizes[watch]
			delete(l.sizes, watch)
		}
	}
	return l.total
}

func (l *lingering) close() {
	if l.sizes != nil {
		_ = unix.Close(l.inotify)
	}
	*l = lingering{}
}
