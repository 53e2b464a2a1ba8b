package topic

import (
	"encoding/binary"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/gobinder/gobinder/internal/linux"
)

// Memory lingers when a publisher has let go of it and some subscriber has not. The seal that keeps
// subscribers from writing also keeps the publisher from emptying a buffer, so each one that it replaces is
// one more that a subscriber could keep at its expense.
//
// No subscriber's word is needed: inotify reports when the last descriptor and mapping of a memfd have gone.
// A user has few instances, so all topics share one, which is open only while something lingers.
var lingering watcher

// A watcher's lock is taken after a publisher's.
type watcher struct {
	mu      sync.Mutex
	inotify *os.File // nil while closed
	fd      int
	watches map[int]watch
}

type watch struct {
	pool *pool
	size int
}

// add counts a buffer as lingering until it has gone, and reports whether it could. It may be repeated.
func (w *watcher) add(o *pool, memory ownMemory) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.inotify == nil {
		fd, err := linux.InotifyInit1(linux.IN_CLOEXEC | linux.IN_NONBLOCK)
		if err != nil {
			return false
		}
		w.inotify, w.fd, w.watches = os.NewFile(uintptr(fd), "inotify"), fd, map[int]watch{}
		go w.read(w.inotify)
	}
	defer w.rest()
	id, err := linux.InotifyAddWatch(w.fd, "/proc/self/fd/"+strconv.Itoa(memory.region.FD()), linux.IN_DELETE_SELF)
	if _, known := w.watches[id]; err == nil && !known {
		w.watches[id] = watch{o, memory.region.Size()}
		o.lingering += memory.region.Size()
	}
	return err == nil
}

func (w *watcher) forget(o *pool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, watch := range w.watches {
		if watch.pool == o {
			_, _ = linux.InotifyRmWatch(w.fd, uint32(id)) // it may have gone with its file
			delete(w.watches, id)
		}
	}
	w.rest()
}

// rest has the reader close an unused instance. Closing is slow, so a burst of drops shares one.
func (w *watcher) rest() {
	if w.inotify != nil && len(w.watches) == 0 {
		_ = w.inotify.SetReadDeadline(time.Now().Add(20 * time.Millisecond))
	}
}

func (w *watcher) read(inotify *os.File) {
	defer inotify.Close()
	var event [linux.SizeofInotifyEvent]byte // that of a file has no name
	for open := true; open; {
		_, err := inotify.Read(event[:])
		id := int(binary.NativeEndian.Uint32(event[:]))
		var gone watch
		w.mu.Lock()
		switch {
		case err == nil:
			gone = w.watches[id]
			delete(w.watches, id)
			w.rest()
		case os.IsTimeout(err) && len(w.watches) > 0: // it is in use again
			_ = inotify.SetReadDeadline(time.Time{})
		default:
			w.inotify, w.watches, open = nil, nil, false
		}
		w.mu.Unlock()
		if gone.pool != nil {
			gone.pool.freed(gone.size)
		}
	}
}
