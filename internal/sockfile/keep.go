package sockfile

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/linux"
)

const (
	// The file is put back once its directory has been quiet for settleTime, or after longestSettle.
	// Any sooner, and the rm -r that deleted it would fail on a directory that is not empty.
	settleTime    = 50 * time.Millisecond
	longestSettle = 500 * time.Millisecond
	// shortageRetry is the pause after a lack of descriptors or space, whose end no event announces.
	shortageRetry = time.Second
)

const unwatched = "cannot watch the socket file; if it is deleted, a reload puts it back"

// A keeper is the goroutine that puts a socket's file back.
type keeper struct {
	*Socket
	log     *slog.Logger
	serve   func(*net.UnixListener)
	watcher *watcher // nil if there is none to be had
	warned  string   // the last warning, which is not repeated
}

// Keep passes the listener to serve, and until Close passes a new one each time that it has put the file
// back. The one before is then closed. Serve must not block.
func (s *Socket) Keep(log *slog.Logger, serve func(*net.UnixListener)) {
	serve(s.listener)
	if s.file == nil {
		return
	}
	k := &keeper{Socket: s, log: log.With("socket", s.address), serve: serve}
	var err error
	if k.watcher, err = newWatcher(); err != nil {
		k.warn(unwatched, err)
	} else {
		s.keeping.Go(func() { k.watcher.run(s.lookAgain) })
	}
	if k.watch(false); !s.inPlace() {
		s.lookAgain()
	}
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.keeping.Go(func() { k.run(ctx) })
}

func (s *Socket) lookAgain() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

func (k *keeper) run(ctx context.Context) {
	if k.watcher != nil {
		defer k.watcher.file.Close()
	}
	for retry := (<-chan time.Time)(nil); ; {
		select {
		case <-k.changed:
		case <-retry:
		case <-ctx.Done():
			return
		}
		retry = nil
		k.watch(!k.inPlace())
		if !k.settle(ctx) {
			return
		}
		restored, err := k.restore()
		// What happened before a watch was in place has left no event.
		if changed := k.watch(err != nil); changed || err == nil && !k.inPlace() {
			k.lookAgain()
		}
		if err != nil {
			k.warn("the socket file is gone and cannot be put back yet, so new clients cannot connect", err)
			if isShortage(err) {
				retry = time.After(shortageRetry)
			}
		} else if restored {
			k.warned = ""
			k.log.Warn("the socket file was deleted or moved, and has been put back")
		}
	}
}

func isShortage(err error) bool {
	errno, _ := errors.AsType[unix.Errno](err)
	return slices.Contains([]unix.Errno{unix.EMFILE, unix.ENFILE, unix.ENOMEM, unix.ENOBUFS, unix.ENOSPC, unix.EDQUOT}, errno)
}

func (k *keeper) warn(message string, err error) {
	if err.Error() != k.warned {
		k.warned = err.Error()
		k.log.Warn(message, "error", err)
	}
}

// settle reports false if ctx has ended.
func (k *keeper) settle(ctx context.Context) bool {
	for limit := time.After(longestSettle); ; {
		select {
		case <-k.changed:
		case <-time.After(settleTime):
			return true
		case <-limit:
			return true
		case <-ctx.Done():
			return false
		}
	}
}

// watch watches the socket and the way to it. While the file is missing, it adds the entries of the
// last directory that exists.
func (k *keeper) watch(missing bool) (changed bool) {
	if k.watcher == nil {
		return false
	}
	list := []watch{{k.address, fileEvents}}
	for _, step := range k.way.steps {
		events := uint32(fileEvents)
		if statOf(step).Mode&unix.S_IFMT == unix.S_IFDIR {
			events = dirEvents
		}
		list = append(list, watch{step.Name(), events})
	}
	if missing {
		list = append(list, watch{lastReadable(filepath.Dir(k.address)), entryEvents}, watch{lastReadable(k.way.real), entryEvents})
		for i := range list {
			list[i].events |= linux.IN_MASK_ADD // to narrow a watch and widen it again would leave a gap
		}
	}
	changed, err := k.watcher.set(list)
	if err != nil && !missing {
		k.warn(unwatched, err)
	}
	return changed
}

func lastReadable(dir string) string {
	for dir != filepath.Dir(dir) && unix.Access(dir+"/", unix.R_OK) != nil {
		dir = filepath.Dir(dir)
	}
	return dir
}

// restore reports whether it has made a new file. A socket can be bound only once, and a deleted file
// cannot be linked again, so that takes a new listener.
func (k *keeper) restore() (restored bool, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now, err := k.way.mend(k.address)
	if err != nil {
		return false, err
	}
	k.way.close()
	if k.way = now; k.inPlace() {
		return false, nil
	}
	listener, file := k.listener, k.file
	own := func(dead fs.FileInfo) bool {
		return int(ownerOf(dead)) == os.Geteuid() || ownerOf(dead) == statOf(file).Uid
	}
	if err := k.makeFile(own); err != nil {
		return false, err
	}
	defer file.Close()
	defer listener.Close()
	err = inherit(k.file, file)
	k.serve(k.listener)
	return true, err
}
