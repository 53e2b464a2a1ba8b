package binder

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/blob"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/alloc"
	"github.com/gobinder/gobinder/internal/wire"
	"github.com/gobinder/gobinder/ringbuf"
	"github.com/gobinder/gobinder/shm"
)

// A session is one connection to one broker.
//
// Locks are taken in this order: dispatcher, handles, a call table, the outbox.
type session struct {
	process *Process
	sizes   wire.Sizes
	status  *wire.StatusPage
	buffer  []byte // the receive buffer, read-only
	memory  lease  // of the above, the rings and the arena
	socket  socket
	salt    uint64 // keeps recipients apart from those of other sessions

	out struct {
		sync.Mutex
		wire.Outbox
		closed bool
	}
	arena      arena
	calls      callTable // the brokered calls and commands that await an answer
	handles    handleTable
	dispatcher dispatcher
	context    atomic.Pointer[Object] // if this process is the context manager

	err      atomic.Pointer[error] // why it has ended
	draining atomic.Bool
	progress chan struct{} // while draining: something has finished
	ended    chan struct{}
	watched  chan struct{} // closed when watchBroker has returned
}

// newSession takes over sock and the descriptors of the Welcome.
func newSession(p *Process, sock int, w *wire.Welcome, fds []int) (*session, error) {
	bell := fds[2]
	controlMap, err1 := mapRegion(fds[0], w.ControlSize(), shm.ReadWrite)
	bufferMap, err2 := mapRegion(fds[1], int(w.Buffer), shm.ReadOnly)
	s := &session{
		process: p, sizes: w.Sizes, salt: rand.Uint64(),
		progress: make(chan struct{}, 1), ended: make(chan struct{}), watched: make(chan struct{}),
	}
	s.memory.start(func() { retire(controlMap, bufferMap) })
	s.socket.fd = sock
	s.socket.start(func() { fdpass.CloseAll([]int{sock, bell}) })
	err := errors.Join(err1, err2)
	if err == nil {
		s.buffer = bufferMap.Bytes()
		err = s.start(w, w.Control(controlMap.Bytes()), func() { wire.Ring(bell) })
	}
	if err != nil {
		s.memory.release()
		s.socket.release()
		return nil, fmt.Errorf("binder: mapping the broker's memory: %w", err)
	}
	return s, nil
}

func (s *session) start(w *wire.Welcome, control wire.Control, ringBell func()) error {
	up, err1 := ringbuf.NewProducer(control.Up)
	down, err2 := ringbuf.NewConsumer(control.Down)
	replies, err3 := ringbuf.NewConsumer(control.Replies)
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	up.SetNotify(ringBell)
	down.SetNotify(ringBell)
	s.status, s.out.Ring = control.Status, up
	s.arena = arena{bytes: control.Arena, space: alloc.New(len(control.Arena)), done: &control.Status.Done}
	s.handles.init(s, w)
	s.memory.hold()
	s.calls.init(s, replies, s.readAnswer, s.memory.release)
	s.dispatcher.start(s, down)
	s.socket.hold()
	go s.watchBroker()
	return nil
}

// mapRegion takes over fd, which must hold exactly size bytes.
func mapRegion(fd, size int, p shm.Protection) (*shm.Mapping, error) {
	region, err := shm.Open(fd, size)
	if err != nil {
		return nil, err
	}
	defer region.Close()
	if region.Size() != size {
		return nil, fmt.Errorf("%w: %d bytes, expected %d", shm.ErrBadRegion, region.Size(), size)
	}
	return region.Map(p)
}

// retire ends mappings into which a user's stale view may still point.
func retire(mappings ...*shm.Mapping) {
	for _, m := range mappings {
		if m != nil {
			_ = m.Retire() // on failure it stays mapped, which is safe
		}
	}
}

// watchBroker waits for the socket to close. It does not ask for input, so that descriptors arrive
// without waking it.
func (s *session) watchBroker() {
	defer close(s.watched)
	defer s.socket.release()
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(s.socket.fd), Events: unix.POLLRDHUP}}, -1)
		if n > 0 || err != nil && !errors.Is(err, unix.EINTR) {
			s.stop(ErrBrokerGone)
			return
		}
	}
}

func (s *session) failure() error {
	if err := s.err.Load(); err != nil {
		return *err
	}
	return nil
}

// stop begins the end of the session. It takes no lock, so it may be called from anywhere.
func (s *session) stop(why error) {
	if !s.err.CompareAndSwap(nil, &why) {
		return
	}
	_ = unix.Shutdown(s.socket.fd, unix.SHUT_RDWR) // still open: only the end that follows closes it
	go s.dispatcher.request(s.dispatcher.end)
}

func (s *session) close() {
	s.stop(ErrClosed)
	<-s.ended
	<-s.watched
}

// finish lets go of the connection, once the dispatcher has.
func (s *session) finish(why error, lanes map[uint64]*outLane) {
	s.out.Lock()
	s.out.closed = true
	s.out.Unlock()
	s.arena.close()
	s.handles.killAll(why)
	s.calls.fail(why)
	for _, l := range lanes {
		l.table.fail(why)
	}
	s.memory.release()
	s.socket.release()
	close(s.ended)
}

// drain waits until no call is in flight and the broker has been told all there is.
func (s *session) drain(ctx context.Context) error {
	s.draining.Store(true)
	// The broker may hold accepted calls that the ring had no room for. If it fails, so does the session.
	s.command(ctx, &wire.Message{Op: wire.OpSync})
	s.dispatcher.request(s.dispatcher.refuseNewCalls)
	defer s.madeProgress() // for another goroutine that drains
	for !s.dispatcher.quiet() || s.unposted() {
		select {
		case <-s.progress:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (s *session) madeProgress() {
	if s.draining.Load() {
		select {
		case s.progress <- struct{}{}:
		default:
		}
	}
}

// post sends m to the broker, after its object table, and returns how many messages that makes. It
// never waits.
func (s *session) post(m *wire.Message, objects []wire.Object) uint64 {
	s.out.Lock()
	defer s.out.Unlock()
	if s.out.closed {
		return 0
	}
	backlog := s.out.Backlog()
	var err error
	if len(objects) > 0 {
		for tail := range wire.ObjectTails(objects) {
			err = errors.Join(err, s.out.Post(&wire.Message{Op: wire.OpObjects}, tail))
		}
	}
	if err == nil {
		err = s.out.Post(m, nil)
	}
	if err == nil && backlog == 0 && s.out.Backlog() > 0 {
		err = s.out.Flush(nil) // asks for OpRoom
	}
	s.check(err)
	return s.out.Posted
}

func (s *session) flush() {
	s.out.Lock()
	defer s.out.Unlock()
	s.check(s.out.Flush(nil))
	s.madeProgress()
}

func (s *session) unposted() bool {
	s.out.Lock()
	defer s.out.Unlock()
	return !s.out.closed && s.out.Backlog() > 0
}

// check ends the session if the memory shared with the broker makes no sense.
func (s *session) check(err error) {
	if err != nil {
		s.stop(fmt.Errorf("%w: %w", ErrBrokerGone, err))
	}
}

func (s *session) recipient(peer uint64) blob.Recipient {
	if peer == 0 {
		return 0
	}
	return blob.Recipient(s.salt + peer)
}

// A lease frees something when its last user lets go.
type lease struct {
	users atomic.Int64
	free  func()
}

// start makes the caller the first user.
func (l *lease) start(free func()) {
	l.free = free
	l.users.Store(1)
}

// hold adds a user, for a caller that knows there is one already.
func (l *lease) hold() { l.users.Add(1) }

// tryHold adds a user, unless it is too late.
func (l *lease) tryHold() bool {
	for n := l.users.Load(); n > 0; n = l.users.Load() {
		if l.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (l *lease) release() {
	if l.users.Add(-1) == 0 {
		l.free()
	}
}
