package sockfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

// What is watched. While all is well no directory's entries are, so neighbours in /tmp wake nobody.
const (
	dirEvents = linux.IN_MOVE_SELF | linux.IN_DELETE_SELF | linux.IN_DONT_FOLLOW
	// A file that is held open is never reported as deleted, but its count of links changes.
	fileEvents  = dirEvents | linux.IN_ATTRIB
	entryEvents = linux.IN_CREATE | linux.IN_DELETE | linux.IN_MOVE | linux.IN_ATTRIB
)

type watch struct {
	path   string
	events uint32
}

// A watcher is an inotify instance.
type watcher struct {
	file    *os.File
	fd      int
	watches map[int]bool
}

func newWatcher() (*watcher, error) {
	fd, err := linux.InotifyInit1(linux.IN_CLOEXEC | linux.IN_NONBLOCK)
	if errors.Is(err, unix.EMFILE) {
		return nil, fmt.Errorf("no inotify instance is left (see fs.inotify.max_user_instances): %w", err)
	} else if err != nil {
		return nil, os.NewSyscallError("inotify_init1", err)
	}
	return &watcher{file: os.NewFile(uintptr(fd), "inotify"), fd: fd}, nil
}

// set replaces the watches, and reports whether they are on other files than before. It passes over
// what is missing or cannot be read.
func (w *watcher) set(list []watch) (changed bool, err error) {
	watches := make(map[int]bool)
	for _, each := range list {
		id, addErr := linux.InotifyAddWatch(w.fd, each.path, each.events)
		if addErr == nil {
			watches[id] = true
		} else if errors.Is(addErr, unix.ENOSPC) {
			err = errors.New("no inotify watch is left (see fs.inotify.max_user_watches)")
		}
	}
	for id := range w.watches {
		if !watches[id] {
			_, _ = linux.InotifyRmWatch(w.fd, uint32(id)) // it may have gone with its file
		}
	}
	changed, w.watches = !maps.Equal(watches, w.watches), watches
	return changed, err
}

// run calls notify after any event, until the file is closed.
func (w *watcher) run(notify func()) {
	buffer := make([]byte, linux.SizeofInotifyEvent+unix.NAME_MAX+1)
	for {
		n, err := w.file.Read(buffer)
		if err != nil {
			return
		}
		for event := buffer[:n]; len(event) > 0; event = event[linux.SizeofInotifyEvent+binary.NativeEndian.Uint32(event[12:]):] {
			if binary.NativeEndian.Uint32(event[4:]) != linux.IN_IGNORED { // the echo of a removed watch
				notify()
			}
		}
	}
}
