package stream

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// chunk is the most that one record holds. The reader copies each out while the writer copies the
// next in. With its prefix it divides the ring evenly.
const chunk = 32<<10 - 8

// A side is what reading and writing have in common. Its lock is held whenever it touches the
// shared memory, and lets one Read, or one Write, run at a time.
type side struct {
	mu         sync.Mutex
	bell       *bell
	spinner    ringbuf.Spinner
	maxPollers int32
	readerGone *atomic.Uint32
	// shut says that this direction has ended here, or that the peer is known to be dead.
	shut atomic.Bool
	// disturbed calls off a spin, so that a new deadline is seen at once.
	disturbed atomic.Bool
}

// pollers counts the goroutines of this process that are spinning on a stream. They keep their
// processors, so half are left for everything else, the poller that wakes other streams included.
var pollers atomic.Int32

func (s *side) init(b *bell, readerGone *atomic.Uint32) {
	s.bell, s.readerGone, s.maxPollers = b, readerGone, int32(max(runtime.GOMAXPROCS(0)/2, 1))
}

// spin reports whether ready came true while polling was worth it.
func (s *side) spin(ready func() bool) bool {
	defer pollers.Add(-1)
	if pollers.Add(1) > s.maxPollers {
		return false
	}
	if s.disturbed.Load() {
		s.disturbed.Store(false)
	}
	return s.spinner.Spin(func() bool { return ready() || s.disturbed.Load() })
}

func (s *side) end() {
	s.shut.Store(true)
	s.disturbed.Store(true)
	s.bell.hangUp()
}

type reader struct {
	side
	ring   *ringbuf.Consumer
	rest   []byte // of a record that was longer than the last Read
	broken error
}

func (r *reader) read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for spun, last := false, false; ; {
		// Close closes the bell before it takes the lock, so the memory is mapped beyond this point.
		if err := r.bell.check(); err != nil || len(p) == 0 {
			return 0, err
		}
		if !spun && len(r.rest) == 0 {
			r.ring.Pace()
		}
		if n := r.take(p); n > 0 {
			return n, nil
		}
		switch {
		case r.broken != nil:
			return 0, r.broken
		case last:
			return 0, io.EOF
		case !spun:
			spun = true
			r.spin(r.ring.Ready)
		case !r.ring.Arm():
			r.ring.Disarm()
		default:
			// What was written before a hang-up is still to be read, so look once more.
			if err := r.bell.wait(); err == io.EOF { //nolint:errorlint // never wrapped
				last = true
			} else if err != nil {
				return 0, err
			}
		}
	}
}

// take copies out what has arrived.
func (r *reader) take(p []byte) (n int) {
	for n < len(p) && r.broken == nil {
		if len(r.rest) == 0 {
			var err error
			if r.rest, err = r.ring.TryNext(); err == ringbuf.ErrEmpty { //nolint:errorlint // never wrapped
				break
			}
			if err == nil && len(r.rest) == 0 { // an endless run of those would never let Read return
				err = fmt.Errorf("%w: a record is empty", ringbuf.ErrCorrupt)
			}
			if r.broken = err; err != nil {
				break
			}
		}
		copied := shm.Copy(p[n:], r.rest)
		if n, r.rest = n+copied, r.rest[copied:]; len(r.rest) == 0 {
			r.ring.Release()
		}
	}
	return n
}

type writer struct {
	side
	ring   *ringbuf.Producer
	broken error
}

func (w *writer) write(p []byte) (n int, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		record, err := w.reserve(min(len(p)-n, chunk))
		if err != nil {
			return n, err
		}
		n += shm.Copy(record, p[n:])
		if w.ring.Commit(); n == len(p) {
			return n, nil
		}
	}
}

// reserve waits for room for a record. An empty one is only checked, not made.
func (w *writer) reserve(size int) (record []byte, err error) {
	settled := func() bool {
		record, err = w.ring.TryReserve(size)
		return err != ringbuf.ErrFull //nolint:errorlint // never wrapped
	}
	for spun := false; ; spun = true {
		if err := w.usable(); err != nil || size == 0 {
			return nil, err
		}
		if !settled() && !spun {
			w.spin(settled)
		}
		if err == nil || !errors.Is(err, ringbuf.ErrFull) {
			w.broken = err
			return record, err
		}
		if !spun || !w.ring.Arm() {
			continue
		}
		if err := w.bell.wait(); errors.Is(err, io.EOF) {
			w.shut.Store(true)
		} else if err != nil {
			return nil, err
		}
	}
}

func (w *writer) usable() error {
	if err := w.bell.check(); err != nil { // first, as in read
		return err
	}
	if w.shut.Load() || w.readerGone.Load() != 0 {
		return syscall.EPIPE
	}
	return w.broken
}
