package driver

import (
	"errors"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/linux"
	"github.com/gobinder/gobinder/internal/pidfd"
	"github.com/gobinder/gobinder/internal/wait"
	"github.com/gobinder/gobinder/internal/wire"
)

const (
	batch       = 32                    // commands or packets from one process in a turn
	eventsEvery = 25 * time.Microsecond // while busy: how long a cold process waits to be noticed
	sweepEvery  = time.Millisecond      // while busy: how long a silent process stays hot
)

// loop is the broker's one goroutine. It polls the rings of the hot processes, which have been busy
// lately. The cold ones ring an eventfd instead, so that their number costs nothing.
type loop struct {
	router  *router
	epoll   int
	events  [64]linux.EpollEvent
	sleeper wait.Sleeper
	conns   map[int32]*conn // by socket, bell and pidfd
	hot     []*conn
	doomed  []*conn
	spin    time.Duration
	// What follows a process's command is usually awaited from the same peer, which may or may not be
	// on this CPU. So each process has its own records of whether polling pays: one for after a call or
	// reply, and one for after anything else.
	pollers map[*conn]*[2]wait.Poller
	poller  *wait.Poller // for the next wait
	bulk    int          // bytes copied just before it
	polls   uint
	looked  time.Time // at epoll
	swept   time.Time
	quit    bool
	leaving sync.WaitGroup // connections whose memory is being freed

	jobs struct {
		sync.Mutex
		list []func()
		bell int // -1 once the loop has ended
	}
	ended chan struct{}
}

func newLoop(r *router, spin time.Duration) (*loop, error) {
	l := &loop{router: r, conns: map[int32]*conn{}, spin: spin, pollers: map[*conn]*[2]wait.Poller{}, ended: make(chan struct{})}
	var errs [3]error
	l.epoll, errs[0] = linux.EpollCreate1(linux.EPOLL_CLOEXEC)
	l.jobs.bell, errs[1] = linux.Eventfd(0, linux.EFD_CLOEXEC|linux.EFD_NONBLOCK)
	errs[2] = l.watchBell(l.jobs.bell)
	if err := errors.Join(errs[:]...); err != nil {
		fdpass.CloseAll([]int{l.epoll, l.jobs.bell})
		return nil, err
	}
	return l, nil
}

// watchBell is edge-triggered so that the broker never reads a bell: a process shares its flags, and
// could make that read block.
func (l *loop) watchBell(fd int) error {
	return linux.EpollCtl(l.epoll, linux.EPOLL_CTL_ADD, fd, &linux.EpollEvent{Events: linux.EPOLLIN | linux.EPOLLET, Fd: int32(fd)})
}

func (l *loop) watchSocket(op int, c *conn) error {
	event := linux.EpollEvent{Events: linux.EPOLLIN | linux.EPOLLRDHUP, Fd: int32(c.sock)}
	if c.wantWrite {
		event.Events |= linux.EPOLLOUT
	}
	return linux.EpollCtl(l.epoll, op, c.sock, &event)
}

// post has the loop run job. It returns false if the loop has ended.
func (l *loop) post(job func()) bool {
	l.jobs.Lock()
	defer l.jobs.Unlock()
	if l.jobs.bell < 0 {
		return false
	}
	l.jobs.list = append(l.jobs.list, job)
	wire.Ring(l.jobs.bell)
	return true
}

// do is post that waits for the job.
func (l *loop) do(job func()) bool {
	done := make(chan struct{})
	posted := l.post(func() {
		job()
		close(done)
		runtime.Gosched() // the goroutine just readied would otherwise wait behind this one's polling
	})
	if posted {
		<-done
	}
	return posted
}

func (l *loop) runJobs(last bool) {
	l.jobs.Lock()
	list := l.jobs.list
	l.jobs.list = nil
	if last {
		_ = unix.Close(l.jobs.bell)
		l.jobs.bell = -1
	}
	l.jobs.Unlock()
	for _, job := range list {
		job()
	}
}

func (l *loop) run() {
	ready := l.ready
	for !l.quit {
		l.router.now = time.Now()
		worked := l.serveHot()
		switch {
		case len(l.doomed) > 0:
			l.reap()
		case l.router.now.Sub(l.looked) > eventsEvery:
			l.look(0)
			if l.router.now.Sub(l.swept) > sweepEvery {
				l.swept = l.router.now
				l.cool(false)
			}
		case worked || len(l.hot) > 0 && l.poller != nil && l.poller.Poll(ready, l.bulk):
		case l.cool(true):
			l.look(l.timeout())
		}
	}
	l.runJobs(true)
	for fd, c := range l.conns {
		if int(fd) == c.sock && c.process.credit > 0 && c.err == nil { // its ring may hold calls that were accepted
			_ = c.serve(l.router, int(l.router.sizes.Ring)/wire.MessageSize)
		}
	}
	for fd, c := range l.conns {
		if int(fd) == c.sock {
			c.dropUnclaimed()
			c.close()
		}
	}
	l.router.closeFiles()
	l.leaving.Wait()
	l.router.logged.Flush()
	_ = unix.Close(l.epoll)
	close(l.ended)
}

func (l *loop) serveHot() (worked bool) {
	for _, c := range l.hot {
		if c.listening() && c.up.Ready() {
			stats := &l.router.stats
			passed, copied := stats.Calls+stats.Replies, stats.BytesCopied
			c.fail(c.serve(l.router, batch))
			l.poller = &l.pollers[c][min(stats.Calls+stats.Replies-passed, 1)]
			l.bulk = int(stats.BytesCopied - copied)
			c.busy, worked = true, true
		}
	}
	if len(l.router.syncs) > 0 {
		l.router.finishSyncs(l.catchUp)
		return true
	}
	return worked
}

// catchUp carries out all that is in a process's ring.
func (l *loop) catchUp(p *process) {
	if c := p.port.(*conn); c.listening() || errors.Is(c.err, io.EOF) {
		c.fail(c.serve(l.router, int(l.router.sizes.Ring)/wire.MessageSize))
	}
}

// ready is polled while spinning.
func (l *loop) ready() bool {
	for _, c := range l.hot {
		if c.listening() && c.up.Ready() {
			return true
		}
	}
	l.polls++
	return l.polls%4 == 0 && time.Since(l.looked) > eventsEvery && l.look(0)
}

// cool stops polling the silent processes, or all, and reports whether none is left hot.
func (l *loop) cool(all bool) bool {
	l.hot = slices.DeleteFunc(l.hot, func(c *conn) bool {
		c.hot = c.busy && !all || !c.up.Arm() && c.listening()
		c.busy = false
		return !c.hot
	})
	return len(l.hot) == 0
}

func (l *loop) heat(c *conn) {
	if !c.hot {
		c.hot, c.busy = true, true
		c.up.Disarm()
		l.hot = append(l.hot, c)
	}
}

// timeout returns how many milliseconds the loop may sleep; -1 is for ever.
func (l *loop) timeout() int {
	due := l.router.laneCheck
	if sweep := l.router.reclaimer.due; due.IsZero() || !sweep.IsZero() && sweep.Before(due) {
		due = sweep
	}
	if due.IsZero() {
		return -1
	}
	return int(min(max(time.Until(due), 0), time.Hour).Milliseconds()) + 1
}

// look handles what epoll has to report, and says whether there was anything.
func (l *loop) look(timeout int) bool {
	n := l.sleeper.Epoll(l.epoll, l.events[:], timeout)
	l.looked = time.Now()
	l.router.now = l.looked
	jobs := false
	for _, event := range l.events[:max(n, 0)] {
		c := l.conns[event.Fd]
		if c == nil {
			jobs = true
			continue
		}
		if int(event.Fd) == c.life {
			// A child may hold the other end. This one now reads what was sent, and then the end.
			_ = unix.Shutdown(c.sock, unix.SHUT_RD)
		}
		if int(event.Fd) == c.sock && event.Events != linux.EPOLLOUT {
			for i := 0; i < batch && c.readPacket(); i++ {
			}
		}
		if c.backlog() > 0 {
			c.flush()
		}
		l.heat(c)
	}
	l.reap() // first, so that a job sees no process that is known to be dead
	if jobs {
		l.runJobs(false)
	}
	l.router.retireLanes()
	l.router.reclaimer.sweep(l.router.now)
	return n > 0 || len(l.doomed) > 0
}

// join welcomes c and starts to serve it.
func (l *loop) join(c *conn, ownListener bool) error {
	r, p := l.router, c.process
	c.up.SetNotify(func() { c.post(&wire.Message{Op: wire.OpRoom}, nil, nil) })
	err := errors.Join(l.watchBell(c.bell), l.watchSocket(linux.EPOLL_CTL_ADD, c))
	if err == nil {
		p.id = r.nextID()
		w := wire.Welcome{
			Magic: wire.Magic, Version: wire.Version, Sizes: r.sizes, PID: int32(p.who.PID), Peer: p.id,
			MaxHandles: r.ledger.limit(wire.Handles), MaxLinks: r.ledger.limit(wire.DeathLinks),
		}
		err = fdpass.SendMessage(c.sock, append(wire.Bytes(&w), wire.Bytes(new(r.offer(ownListener)))...), c.files())
		c.closeBufferFile()
	}
	if err != nil {
		l.unwatch(c)
		return err
	}
	r.add(p)
	l.heat(c)
	l.pollers[c] = &[2]wait.Poller{wait.NewPoller(l.spin), wait.NewPoller(l.spin)}
	l.conns[int32(c.sock)], l.conns[int32(c.bell)] = c, c
	l.watchLife(c)
	r.log.Debug("process connected", p.attr("process"))
	return nil
}

// watchLife has the end of c's process end c. Where that cannot be arranged, the socket alone tells.
func (l *loop) watchLife(c *conn) {
	var ended bool
	if c.life, ended = pidfd.OfPeer(c.sock); ended {
		_ = unix.Shutdown(c.sock, unix.SHUT_RD)
	} else if c.life >= 0 {
		l.conns[int32(c.life)] = c
		_ = l.watchBell(c.life)
	}
}

// unwatch is needed because closing does not remove a descriptor that another process still holds.
func (l *loop) unwatch(c *conn) {
	for _, fd := range [...]int{c.sock, c.bell, c.life} {
		_ = linux.EpollCtl(l.epoll, linux.EPOLL_CTL_DEL, fd, nil)
	}
}

// reap drops the processes that have died or broken the protocol.
func (l *loop) reap() {
	for len(l.doomed) > 0 {
		c, r := l.doomed[0], l.router
		l.doomed = l.doomed[1:]
		if errors.Is(c.err, io.EOF) {
			// Its last replies still count. The ring holds no more than this many.
			_ = c.serve(r, int(r.sizes.Ring)/wire.MessageSize)
			r.log.Debug("process disconnected", c.process.attr("process"))
		} else {
			r.stats.CutOff++
			r.log.Warn("process cut off for breaking the protocol", c.process.attr("process"), "reason", c.err)
		}
		c.dropUnclaimed()
		r.remove(c.process)
		l.hot = slices.DeleteFunc(l.hot, func(other *conn) bool { return other == c })
		delete(l.pollers, c)
		delete(l.conns, int32(c.sock))
		delete(l.conns, int32(c.bell))
		delete(l.conns, int32(c.life))
		l.unwatch(c)
		c.close()
	}
}
