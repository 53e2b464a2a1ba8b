//go:build linux

package topic

import (
	"context"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/binder"
	"github.com/gobinder/gobinder/fdpass"
	"github.com/gobinder/gobinder/internal/lingertest"
	"github.com/gobinder/gobinder/parcel"
	"github.com/gobinder/gobinder/servicemanager"
	"github.com/gobinder/gobinder/topic/internal/ledger"
)

// A hoarder is a subscriber that takes no frame, and keeps every buffer that it is sent.
type hoarder struct {
	t *testing.T
	grant
	claims  ownMemory
	buffers []*os.File
}

func (r *rig) hoarder() *hoarder {
	h := &hoarder{t: r.t, claims: must(newMemory("claims", ledger.SharedSize))}
	r.t.Cleanup(h.claims.free)
	h.grant = must(r.ask(must(h.claims.file())))
	return h
}

// ask subscribes with the given memory for claims.
func (r *rig) ask(claims *os.File) (g grant, err error) {
	defer claims.Close()
	topic := r.Service(name)
	req := topic.NewRequest()
	(&request{must(headerTypeOf[stamp]()).signature, Newest().queue, claims}).write(req)
	reply, err := topic.Transact(r.ctx, codeSubscribe, req)
	if err != nil {
		return g, err
	}
	defer reply.Release()
	r.t.Cleanup(func() { _, _ = g.board.Close(), g.socket.Close() })
	err = g.read(reply)
	return g, err
}

func (h *hoarder) collect() {
	for {
		_, fds, err := fdpass.ReceiveMessage(int(h.socket.Fd()), make([]byte, noticeSize))
		if err != nil {
			return
		}
		for _, fd := range fds {
			file := os.NewFile(uintptr(fd), "buffer")
			h.t.Cleanup(func() { _ = file.Close() })
			h.buffers = append(h.buffers, file)
		}
	}
}

func TestASubscriberCannotChangeTheMemory(t *testing.T) {
	r := newRig(t, Config{})
	h := r.hoarder()
	r.publish(1, 1)
	h.collect()
	for _, file := range []*os.File{h.board, h.buffers[0]} {
		fd := int(file.Fd())
		view := must(unix.Mmap(fd, 0, 4096, unix.PROT_READ, unix.MAP_SHARED))
		for attempt, err := range map[string]error{
			"write":      errOf(file.WriteAt([]byte{1}, 0)),
			"map":        errOf(unix.Mmap(fd, 0, 4096, unix.PROT_WRITE, unix.MAP_SHARED)),
			"mprotect":   unix.Mprotect(view, unix.PROT_READ|unix.PROT_WRITE),
			"shrink":     file.Truncate(0),
			"grow":       file.Truncate(1 << 30),
			"punch":      unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 4096),
			"add a seal": errOf(unix.FcntlInt(file.Fd(), unix.F_ADD_SEALS, unix.F_SEAL_GROW)),
		} {
			if err == nil {
				t.Errorf("it can %s", attempt)
			}
		}
		check(unix.Munmap(view))
	}
}

func TestAHoarderKeepsABoundedShare(t *testing.T) {
	trimQuickly(t)
	r := newRig(t, Config{MaxSize: 5000, Subscribers: 1, Queue: 1, Held: 1, Borrowed: 1})
	h := r.hoarder()
	for range 10 {
		must(r.pub.Borrow(5000)).Discard()
		r.until("the timer rests", func() bool {
			r.pub.p.mu.Lock()
			defer r.pub.p.mu.Unlock()
			return r.pub.p.pool.trimmer == nil
		})
	}
	if h.collect(); len(h.buffers) != 3+1 || r.pub.Stats().Lingering != r.pub.Stats().MaxBytes {
		t.Errorf("it has %d buffers; %+v", len(h.buffers), r.pub.Stats())
	}
	for _, file := range append(h.buffers, h.socket) {
		check(file.Close())
	}
	r.until("all is given back", func() bool { return r.pub.Stats().Bytes+r.pub.Stats().Lingering == 0 })
}

func TestASubscriberThatRingsUnaskedIsRemoved(t *testing.T) {
	r := newRig(t, Config{})
	must(r.hoarder().socket.Write(make([]byte, noticeSize)))
	r.awaitSubscribers(0)
}

// badMemory makes what no side may map, by the words of the refusal.
var badMemory = map[string]func() *os.File{
	"not a memfd":               func() *os.File { return must(os.Open(os.DevNull)) },
	"against shrinking":         func() *os.File { return memfd(4096, 4096, 0) },
	"not sealed against writes": func() *os.File { return memfd(4096, 4096, unix.F_SEAL_SHRINK) },
	"has holes":                 func() *os.File { return memfd(4096, 0, sealed) },
	"must hold at least":        func() *os.File { return memfd(8, 8, sealed) },
	"has 4099 bytes":            func() *os.File { return memfd(4099, 4099, sealed) },
	"has 2147483648 bytes":      func() *os.File { return memfd(2<<30, 0, sealed) },
}

const sealed = unix.F_SEAL_SHRINK | unix.F_SEAL_FUTURE_WRITE

func memfd(size, allocated, seals int) *os.File {
	file := os.NewFile(uintptr(must(unix.MemfdCreate("bad", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING))), "bad")
	check(file.Truncate(int64(size)))
	must(file.Write(make([]byte, allocated)))
	must(unix.FcntlInt(file.Fd(), unix.F_ADD_SEALS, seals))
	return file
}

func TestThePublisherRefusesBadMemory(t *testing.T) {
	r := newRig(t, Config{})
	for words, claims := range badMemory {
		wantErr(t, errOf(r.ask(claims())), binder.ErrIllegalArgument, words)
	}
	if stats := r.pub.Stats(); stats.Subscribers != 0 {
		t.Errorf("%+v", stats)
	}
}

// impostor publishes by hand. It returns its end of the socket, and the error of a subscription.
func (r *rig) impostor(alter func(*grant)) (socket, *Subscriber[stamp], error) {
	own, peer, err := newSocketPair()
	check(err)
	r.t.Cleanup(func() { _ = own.file.Close() })
	g := grant{held: 1, board: memfd(4096, 4096, sealed), socket: peer}
	defer g.board.Close()
	defer peer.Close()
	alter(&g)
	defer g.board.Close()
	defer g.socket.Close()
	if r.impostors == nil {
		r.impostors = r.Connect()
	}
	check(servicemanager.New(r.impostors).Add(r.ctx, name, binder.NewObject(descriptor, binder.HandlerFunc(
		func(_ context.Context, _ uint32, _, reply *parcel.Parcel) error {
			g.write(reply)
			return nil
		}))))
	sub, err := Subscribe[stamp](r.ctx, r.Process(), name, Newest())
	if err == nil {
		r.t.Cleanup(func() { check(sub.Close()) })
	}
	return own, sub, err
}

func TestTheSubscriberRefusesAFaultyPublisher(t *testing.T) {
	r := bareRig(t)
	atOnce := func(words string, alter func(*grant)) {
		t.Helper()
		_, _, err := r.impostor(alter)
		wantErr(t, err, binder.ErrProtocol, words)
	}
	later := func(words string, act func(socket)) {
		t.Helper()
		socket, sub, err := r.impostor(func(*grant) {})
		check(err)
		act(socket)
		for range 2 {
			wantErr(t, errOf(sub.Next(r.ctx)), binder.ErrProtocol, words)
		}
		check(sub.Close())
	}
	for words, memory := range badMemory {
		atOnce(words, func(g *grant) { g.board = memory() })
		later(words, func(s socket) {
			buffer := memory()
			defer buffer.Close()
			check(s.send(notice{1, int(buffer.Fd())}))
		})
	}
	atOnce("held frames is 65", func(g *grant) { g.held = 65 })
	atOnce("packet socket", func(g *grant) { g.socket = must(os.Open(os.DevNull)) })
	later("a notice is not", func(s socket) { must(s.file.Write([]byte{1})) })
	later("a notice is not", func(s socket) { must(s.file.Write(make([]byte, 9))) })
	later("more than 4096 buffers", func(s socket) {
		buffer := memfd(4096, 4096, sealed)
		defer buffer.Close()
		for id := range uint64(maxBuffers + 1) {
			check(s.raw.Write(func(uintptr) bool { return s.send(notice{id + 1, int(buffer.Fd())}) == nil }))
		}
	})
}

func TestADescriptorThatIsSlowToCloseHoldsUpNoSubscriber(t *testing.T) {
	for _, unread := range []bool{false, true} {
		r := bareRig(t)
		own, peer, err := newSocketPair()
		check(err)
		defer own.file.Close()
		if unread {
			must(own.file.Write([]byte{1})) // the subscriber reads nothing after this
		}
		slow := lingertest.Socket(t)
		check(own.send(notice{1, slow}))
		check(unix.Close(slow))
		_, sub, err := r.impostor(func(g *grant) { g.socket = peer })
		check(err)
		wantErr(t, errOf(sub.Next(r.ctx)), binder.ErrProtocol, "")
		check(sub.Close())
	}
}

func TestAFrameCannotBeLongerThanItsBuffer(t *testing.T) {
	r := newRig(t, Config{})
	sub := r.subscribe(Newest())
	b := must(r.pub.Borrow(1))
	_, length, _ := split(b.buffer.Memory, r.pub.p.header.size)
	check(r.pub.Publish(r.ctx, b, stamp{}))
	length.Store(1 << 40)
	wantErr(t, errOf(sub.Next(r.ctx)), binder.ErrProtocol, "a frame has 1099511627776 bytes")
}

func TestFramesThatCannotBeReadAreNotLostInSilence(t *testing.T) {
	r := bareRig(t)
	board := must(newMemory("board", ledger.SharedSize))
	defer board.free()
	socket, sub, err := r.impostor(func(g *grant) { g.board = must(board.file()) })
	check(err)
	w := ledger.NewWriter(ledger.Limits{}, ledger.BoardAt(board.mapping.Bytes()), nil)
	w.Publish(&ledger.Buffer{ID: 1}) // of which no notice is sent
	w.End()
	socket.shutdown(unix.SHUT_RDWR)
	wantErr(t, errOf(sub.Next(r.ctx)), nil, "its last 1 frames were lost")
}

// A user has 128 inotify instances for all programs.
func TestTopicsShareInotifyAndOnlyWhileMemoryLingers(t *testing.T) {
	trimQuickly(t)
	r := bareRig(t)
	instances := func() int { return holds(os.Getpid(), "inotify") }
	before := instances()
	var pubs []*Publisher[stamp]
	var kept []*os.File
	for i := range 200 {
		pub := must(NewPublisher[stamp](r.ctx, r.Process(), fmt.Sprint(name, i), Config{}))
		defer pub.Close()
		b := must(pub.Borrow(0))
		pub.p.mu.Lock()
		pubs, kept = append(pubs, pub), append(kept, must(pub.p.pool.buffers[b.buffer.ID].file()))
		pub.p.mu.Unlock()
		b.Discard()
	}
	for _, pub := range pubs {
		r.until("its buffer lingers", func() bool { return pub.Stats().Lingering == os.Getpagesize() })
	}
	r.until("there is one instance", func() bool { return instances() <= before+1 })
	check(pubs[0].Close()) // whose memory is then nobody's concern
	defer kept[0].Close()
	for i, pub := range pubs[1:] {
		check(kept[i+1].Close())
		r.until("its buffer has gone", func() bool { return pub.Stats().Lingering == 0 })
	}
	r.until("the instance is closed", func() bool { return instances() <= before })
}

func TestRecheckRenewsOnlyAfterSomeoneHasLeft(t *testing.T) {
	setTrim(t, patience)
	r := newRig(t, Config{})
	h := r.hoarder()
	recheck := func() {
		for range 5 {
			b := must(r.pub.Borrow(1))
			check(r.pub.Recheck(r.ctx))
			b.Discard()
		}
		h.collect()
	}
	if recheck(); len(h.buffers) != 1 {
		t.Fatalf("with nobody gone, it has %d buffers", len(h.buffers))
	}
	check(r.subscribe(Newest()).Close())
	r.awaitSubscribers(1)
	if recheck(); len(h.buffers) != 2 {
		t.Fatalf("with one gone, it has %d buffers", len(h.buffers))
	}
}
